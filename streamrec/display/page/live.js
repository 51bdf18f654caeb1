// The daemon's microphone stream, and its clock as seen from this page.
import { Score } from "./score.js";

const RETRY_MILLISECONDS = 1000;
const CLOCK_SECONDS = 8;
const KEPT_SECONDS = 30;
/** Long enough for nearly every cue to be known before the hand must set out for it. */
const ACCURATE_DELAY = 0.9;

export const pageTime = () => performance.now() / 1000;

export class Live {
  score = new Score();
  /** What the server last said of the daemon: `problem`, `mode` and `file`. */
  link = { problem: "Connecting…" };
  level = -100;
  #socket;
  #lastSeq = -1;
  #lateness = [];

  /** `onMissed` gets the seconds for which nothing was heard, once it is heard again. */
  constructor(onLink, onMissed) {
    Object.assign(this, { onLink, onMissed });
    this.#connect();
  }

  #connect() {
    this.#socket = new WebSocket(`ws://${location.host}/live`);
    this.#socket.onmessage = ({ data }) => this.#take(JSON.parse(data));
    this.#socket.onclose = () => {
      this.#take({ ...this.link, type: "link", problem: "The display's server is gone. Start “streamrec cue” again." });
      setTimeout(() => this.#connect(), RETRY_MILLISECONDS);
    };
  }

  #take(event) {
    if (event.type === "link") {
      this.link = event;
      if (event.problem) this.level = -100;
      this.onLink(event);
      return;
    }
    if (event.type === "missed") return this.onMissed(event.seconds);
    const now = pageTime();
    const lateness = now - event.audio_time;
    // A daemon that was restarted counts from zero again.
    if (event.seq <= this.#lastSeq || lateness - this.#origin > CLOCK_SECONDS) [this.score, this.#lateness] = [new Score(), []];
    this.#lastSeq = event.seq;
    this.#lateness = [...this.#lateness.filter((old) => old.lateness < lateness && old.now > now - CLOCK_SECONDS), { now, lateness }];
    this.score.add(event, this.time);
    if (event.type === "status") {
      this.level = event.level;
      this.score.forget(event.audio_time - KEPT_SECONDS);
    }
  }

  /** When the stream began, on the page's clock. The promptest of the recent events tells that best. */
  get #origin() {
    return this.#lateness[0]?.lateness ?? Infinity;
  }

  get delay() {
    return this.link.mode === "fast" ? 0 : ACCURATE_DELAY;
  }

  /** The moment of the stream that is on show. */
  get time() {
    return pageTime() - this.#origin - this.delay;
  }

  setMode(mode) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(mode);
  }
}
