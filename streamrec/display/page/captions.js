// Shows a transcript. Words are changed in place or at the end, so that settled ones stay put and can be selected.
import { lastBefore } from "./score.js";
import { spaced } from "./transcript.js";

export class Captions {
  #transcript = null;
  #spans = [];
  #current = null;
  #isFollowing = true;
  #scrolledTo = 0;

  /** `onWord` gets the word that the user clicks. */
  constructor(box, onWord) {
    this.box = box;
    this.lines = box.appendChild(document.createElement("div"));
    box.addEventListener("click", ({ target }) => {
      if (!target.word || !getSelection().isCollapsed) return;
      onWord(target.word);
    });
    // Scrolling away stops the following, and scrolling back to the current line starts it again.
    box.addEventListener("scroll", () => {
      if (Math.abs(box.scrollTop - this.#scrolledTo) > 2) this.#isFollowing = Math.abs(box.scrollTop - this.#wantedTop()) < this.#lineHeight;
    });
    new ResizeObserver(() => this.follow()).observe(box);
  }

  get isFollowing() {
    return this.#isFollowing;
  }

  follow() {
    this.#isFollowing = true;
    this.#scrollTo(this.#wantedTop());
  }

  get #lineHeight() {
    return parseFloat(getComputedStyle(this.box).lineHeight);
  }

  /** The current word's line is the last one in view. */
  #wantedTop() {
    if (!this.#current) return 0;
    const line = this.#lineHeight;
    const row = Math.floor((this.#current.offsetTop + this.#current.offsetHeight / 2) / line);
    return Math.max(row + 1 - Math.floor(this.box.clientHeight / line + 0.05), 0) * line;
  }

  #scrollTo(top) {
    this.box.scrollTop = top;
    this.#scrolledTo = this.box.scrollTop;
  }

  /** Live, words appear at their time. For a recording all are there, and the current one is marked. */
  draw(transcript, time, isLive) {
    if (transcript !== this.#transcript) {
      this.#cut(0);
      [this.#transcript, this.#isFollowing, this.#current] = [transcript, true, null];
      this.lines.style.minHeight = "";
      this.#scrollTo(0);
    }
    const { words } = transcript;
    const spoken = lastBefore(words, time) + 1;
    let count = isLive ? spoken : words.length;
    // A settled word is never taken back, even when the delay grows.
    while (count < this.#spans.length && words[count]?.isSettled) count++;
    const first = Math.min(transcript.changedFrom, this.#spans.length);
    const isChanged = first < count || count !== this.#spans.length;
    this.#cut(count);
    for (let index = first; index < count; index++) this.#write(index, words[index]);
    transcript.changedFrom = Infinity;

    let index = (isLive ? count : spoken) - 1;
    while (index > 0 && !words[index].text) index--;
    const current = this.#spans[index] ?? null;
    if (current === this.#current && !isChanged) return;
    this.#current?.classList.remove("current");
    this.#current = current;
    if (!isLive) current?.classList.add("current");
    // Live, the text only rolls up: a tentative word that is taken back must not pull the lines down again.
    const top = isLive ? Math.max(this.#wantedTop(), this.#scrolledTo) : this.#wantedTop();
    if (!this.#isFollowing) return;
    this.lines.style.minHeight = `${top + this.box.clientHeight}px`;
    this.#scrollTo(top);
  }

  #cut(count) {
    for (const span of this.#spans.splice(count)) {
      const line = span.parentNode;
      span.remove();
      if (!line.firstChild) line.remove();
    }
  }

  #write(index, word) {
    if (this.#spans[index] && this.#spans[index].startsLine !== word.startsLine) this.#cut(index);
    if (!this.#spans[index]) {
      if (word.startsLine || !this.lines.lastChild) this.lines.append(document.createElement("p"));
      this.#spans.push(this.lines.lastChild.appendChild(document.createElement("span")));
    }
    const span = Object.assign(this.#spans[index], { word, startsLine: word.startsLine });
    const label = word.label && Object.assign(document.createElement("b"), { textContent: word.label });
    if (span.textContent !== word.label + spaced(word)) span.replaceChildren(...[label, spaced(word)].filter(Boolean));
    span.classList.toggle("committed", word.isSettled);
    span.classList.toggle("tentative", !word.isSettled);
    span.classList.toggle("doubtful", word.isSettled && word.isDoubtful);
  }
}
