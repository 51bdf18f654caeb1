// All the words of a source, in written form. It outlasts the streams that give them.
import { withChannel } from "./channel.js";

const [PAUSE_SECONDS, LONGEST_PAUSE_SECONDS] = [0.7, 4];
/** Marks words as doubtful. On training speech under `good`, precision and recall for wrong words were both 2/3. */
const DOUBTFUL_BELOW = 0.8;
const UNCLEAR = "[unclear]";
const SENTENCE_END = /[\p{Sentence_Terminal}…]["')\p{Pf}\p{Pe}]*$/u;
const PUNCTUATED = /[\p{Lu}\p{Terminal_Punctuation}]/u;
const UNSPACED = /[\u0e00-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]$/;

/** A word's text with the space after it, if its script has one. */
export const spaced = ({ text }) => (!text || UNSPACED.test(text) ? text : `${text} `);

export class Transcript {
  /** Each has `text`, `start`, `end`, `confidence`, `isSettled`, `isDoubtful`, `startsLine` and a `label` to stand before it. */
  words = [];
  /** The index of the first word that has changed since the captions last looked. */
  changedFrom = 0;
  /** The utterance under way: its `number`, the index of its `first` word, its times' `offset`, and its first `letter`. */
  #open = null;
  /** Whether a sentence may go on after a pause. The built-in model and commands have none. */
  #hasSentences = false;
  #speechStart = null;

  /** `offset` puts the event's times on the transcript's clock. */
  add(event, offset = 0) {
    if (event.type === "speech_start") this.#speechStart = event.time;
    else if (event.type === "speakers_merged") this.#merge(event);
    else if (event.type === "turn") this.#followTurn(event);
    else if (event.type === "partial" || event.type === "final") this.#followUtterance(event, offset);
  }

  #followUtterance(event, offset) {
    if (this.#open?.number !== event.utterance) this.settle();
    const open = (this.#open ??= { number: event.utterance, first: this.words.length, offset });
    const before = this.words.splice(open.first);
    if (event.junction) this.#join(...event.junction);
    let speaker = event.speaker ?? null;
    (event.unclear ? [this.#unclear(event)] : event.words).forEach((word, index) => {
      const [start, end, { confidence, overlapped }] = [word.start + open.offset, word.end + open.offset, word];
      // `written` is empty when the word before carries it, as in "$1.50". A released daemon does not send it.
      const text = word.written ?? word.word;
      // Times still shift a little, and that must not move a settled word to another line.
      const pause = before[index]?.isSettled ? before[index].pause : start - (this.words.at(-1)?.end ?? -Infinity);
      const state = { isSettled: index < (event.committed ?? Infinity), isDoubtful: confidence < DOUBTFUL_BELOW, isFirst: !index };
      speaker = (text && word.speaker) || speaker;
      this.words.push({ word: word.word, text, start, end, streamStart: word.start, pause, confidence, speaker, overlapped, ...state });
    });
    this.#lowerFirst();
    this.#layOut(open.first);
    if (event.type !== "final") return;
    if (event.words.length) this.#hasSentences = (event.quality ?? "basic") !== "basic" && !event.intent;
    this.settle();
  }

  #unclear({ audio_time: end }) {
    const start = Math.max(this.#speechStart ?? end - 1, (this.words.at(-1)?.end ?? -Infinity) - this.#open.offset);
    return { word: UNCLEAR, start, end: Math.max(start, end), confidence: 0 };
  }

  /** The index of the last word with text before `end`, or -1. */
  #lastWritten(end = this.words.length) {
    while (--end >= 0 && !this.words[end].text);
    return end;
  }

  /** The written words on each side of the pause before the utterance under way. Without `first`, the turn has ended. */
  #join(last, first) {
    const index = this.#lastWritten(this.#open?.first);
    if (index < 0) return;
    if (this.words[index].word !== UNCLEAR) this.words[index].text = last;
    if (first && this.#open) this.#open.letter = first[0];
    this.#lowerFirst();
    this.#layOut(index);
  }

  #lowerFirst() {
    const [word, letter] = [this.words[this.#open?.first], this.#open?.letter];
    if (letter && word?.text[0]?.toLowerCase() === letter.toLowerCase()) word.text = letter + word.text.slice(1);
  }

  /** A turn's text settles its last mark, and has a junction before the final does. */
  #followTurn({ state, words }) {
    const [last, written] = [this.words[this.#lastWritten(this.#open?.first)], words.filter((word) => word.written)];
    const index = written.findLastIndex((word) => word.start === last?.streamStart && word.word === last.word);
    const isSame = state === "likely" && written[index + 1]?.word === this.words[this.#open?.first]?.word;
    if (index >= 0 && (state === "ended" || isSame)) this.#join(written[index].written, written[index + 1]?.written);
  }

  #merge({ speaker, into }) {
    for (const word of this.words) if (word.speaker === speaker) word.speaker = into;
    this.#layOut(0);
  }

  /** From this word on. A line begins with a new voice, or after a pause that is not inside a sentence. */
  #layOut(first) {
    this.changedFrom = Math.min(this.changedFrom, first);
    for (let index = first; index < this.words.length; index++) {
      const [word, last] = [this.words[index], this.words[this.#lastWritten(index)]];
      const isNewVoice = Boolean(word.speaker && last?.speaker !== word.speaker);
      const isInSentence = Boolean(last) && !isNewVoice && !SENTENCE_END.test(last.text) && word.word !== UNCLEAR;
      word.goesOn = this.#hasSentences && isInSentence && last.isPunctuated && word.pause < LONGEST_PAUSE_SECONDS;
      word.startsLine = isNewVoice || (word.pause > PAUSE_SECONDS && !word.goesOn);
      word.isPunctuated = word.word !== UNCLEAR && (PUNCTUATED.test(word.text) || (!word.startsLine && Boolean(last?.isPunctuated)));
      const wasOverlapped = isInSentence && last.hasOverlap;
      word.hasOverlap = wasOverlapped || word.overlapped;
      word.label = (word.startsLine && word.speaker ? `[${word.speaker}] ` : "") + (word.text && word.overlapped && !wasOverlapped ? "[overlapping] " : "");
    }
  }

  /** No more will come of the utterance under way. Words that were not settled stay, as doubtful ones. */
  settle() {
    if (!this.#open) return;
    for (const word of this.words.slice(this.#open.first)) Object.assign(word, { isDoubtful: word.isDoubtful || !word.isSettled, isSettled: true });
    this.changedFrom = Math.min(this.changedFrom, this.#open.first);
    this.#open = null;
  }

  /** Drops the utterance under way, which is about to be recognized again. */
  rewind() {
    if (this.#open) this.changedFrom = Math.min(this.changedFrom, (this.words.length = this.#open.first));
    this.#open = null;
  }

  get text() {
    const parts = this.words.filter((word) => word.text).map((word) => (word.startsLine ? "\n" : "") + word.label + spaced(word));
    return `${parts.join("").replaceAll(" \n", "\n").trim()}\n`;
  }

  /** `kind` is "srt" or "vtt". Times count from `origin`. */
  subtitles(kind, origin) {
    const passages = [];
    for (const { word, text, start, end, confidence, speaker, overlapped, isFirst, goesOn } of this.words) {
      if (isFirst && !goesOn) passages.push([]);
      passages.at(-1).push({ word, written: text, start: Math.max(start - origin, 0), end: Math.max(end - origin, 0), confidence, speaker, overlapped });
    }
    return withChannel(`/subtitles?kind=${kind}`, async (channel) => {
      for (const passage of passages) channel.send(JSON.stringify(passage));
      return (await channel.ask("finish")).text;
    });
  }
}
