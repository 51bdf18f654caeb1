// All the words of a source, in written form. It outlasts the streams that give them.
import { withChannel } from "./channel.js";

const PAUSE_SECONDS = 0.7;
/** Marks words as doubtful. On training speech under `good`, precision and recall for wrong words were both 2/3. */
const DOUBTFUL_BELOW = 0.8;

export class Transcript {
  /** Each has `text`, `start`, `end`, `confidence`, `isSettled`, `isDoubtful` and `startsLine`. */
  words = [];
  /** The index of the first word that has changed since the captions last looked. */
  changedFrom = 0;
  /** The utterance under way: its `number`, the index of its `first` word, and its times' `offset`. */
  #open = null;
  #finals = [];

  /** `offset` puts the event's times on the transcript's clock. */
  add(event, offset = 0) {
    if (event.type !== "partial" && event.type !== "final") return;
    if (this.#open?.number !== event.utterance) this.settle();
    const open = (this.#open ??= { number: event.utterance, first: this.words.length, offset });
    const before = this.words.splice(open.first);
    event.words.forEach((word, index) => {
      const [start, end] = [word.start + open.offset, word.end + open.offset];
      const isSettled = index < (event.committed ?? Infinity);
      // Times still shift a little, and that must not move a settled word to another line.
      const startsLine = before[index]?.isSettled ? before[index].startsLine : start - (this.words.at(-1)?.end ?? -Infinity) > PAUSE_SECONDS;
      // `written` is empty when the word before carries it, as in "$1.50". A released daemon does not send it.
      const text = word.written ?? word.word;
      this.words.push({ word: word.word, text, start, end, confidence: word.confidence, isSettled, isDoubtful: word.confidence < DOUBTFUL_BELOW, startsLine });
    });
    this.changedFrom = Math.min(this.changedFrom, open.first);
    if (event.type === "final") this.settle();
  }

  /** No more will come of the utterance under way. Words that were not settled stay, as doubtful ones. */
  settle() {
    if (!this.#open) return;
    const words = this.words.slice(this.#open.first);
    for (const word of words) Object.assign(word, { isDoubtful: word.isDoubtful || !word.isSettled, isSettled: true });
    if (words.length) this.#finals.push(words);
    this.changedFrom = Math.min(this.changedFrom, this.#open.first);
    this.#open = null;
  }

  /** Drops the utterance under way, which is about to be recognized again. */
  rewind() {
    if (this.#open) this.changedFrom = Math.min(this.changedFrom, (this.words.length = this.#open.first));
    this.#open = null;
  }

  get text() {
    const parts = this.words.filter((word) => word.text).map((word) => (word.startsLine ? "\n" : " ") + word.text);
    return `${parts.join("").trim()}\n`;
  }

  /** `kind` is "srt" or "vtt". Times count from `origin`. */
  subtitles(kind, origin) {
    return withChannel(`/subtitles?kind=${kind}`, async (channel) => {
      for (const words of [...this.#finals, this.words.slice(this.#open?.first ?? Infinity)]) {
        const timed = words.map(({ word, text, start, end, confidence }) => ({ word, written: text, start: Math.max(start - origin, 0), end: Math.max(end - origin, 0), confidence }));
        channel.send(JSON.stringify(timed));
      }
      return (await channel.ask("finish")).text;
    });
  }
}
