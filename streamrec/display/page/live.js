// Live speech: from the daemon's microphone, or from sound that this page captures.
import { SERVER_GONE, sleep, withChannel } from "./channel.js";
import { ACCURATE_DELAY, StreamClock, pageTime } from "./clock.js";
import { Score, shifted } from "./score.js";
import { captureNode } from "./streamrec.js";

const RETRY_SECONDS = 1;
const KEPT_SECONDS = 30;
const MOST_BACKLOG_SECONDS = 5;

class LiveSource {
  score = new Score();
  clock = new StreamClock();
  mode = "accurate";
  level = -100;
  problem = "Connecting…";

  /** All live sources write one transcript, on the page's clock. */
  constructor(transcript) {
    this.transcript = transcript;
  }

  get delay() {
    return this.mode === "fast" ? 0 : ACCURATE_DELAY;
  }

  get captionTime() {
    return pageTime() - this.delay;
  }

  /** The moment of the stream that is on show. */
  get time() {
    return this.captionTime - this.clock.origin;
  }

  add(event) {
    if (event.type === "notice") this.notice = event.message;
    this.score.add(event, this.time);
    this.score.forget(event.audio_time - KEPT_SECONDS);
    this.transcript.add(event, this.clock.origin);
  }
}

export class DaemonMicrophone extends LiveSource {
  /** False while another live source is on show. */
  isShown = true;
  #socket;
  #lastSeq = -1;

  /** `onLink` gets the server's `mode` and `file`, and `onMissed` the seconds for which nothing was heard. */
  constructor(transcript, onLink, onMissed) {
    super(transcript);
    Object.assign(this, { onLink, onMissed });
    this.#connect();
  }

  #connect() {
    this.#socket = new WebSocket(`ws://${location.host}/live`);
    this.#socket.onmessage = ({ data }) => this.#take(JSON.parse(data));
    this.#socket.onclose = () => {
      Object.assign(this, { problem: SERVER_GONE, level: -100 });
      setTimeout(() => this.#connect(), 1000 * RETRY_SECONDS);
    };
  }

  #take(event) {
    if (event.type === "link") {
      Object.assign(this, { problem: event.problem, mode: event.mode, level: -100 });
      return this.onLink(event);
    }
    if (!this.isShown) return;
    if (event.type === "missed") return this.onMissed(event.seconds);
    // A daemon that was restarted counts from zero again.
    if (event.seq <= this.#lastSeq) this.transcript.settle();
    if (event.seq <= this.#lastSeq || this.clock.isFarFrom(event.audio_time)) [this.score, this.clock] = [new Score(), new StreamClock()];
    this.#lastSeq = event.seq;
    this.clock.mark(event.audio_time);
    if (event.type === "status") this.level = event.level;
    this.add(event);
  }

  setMode(mode) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(mode);
  }
}

/** The sound of a MediaStream, as a stream of its own in the daemon. */
export class Capture extends LiveSource {
  #context = new AudioContext();
  #waiting = [];
  #captured = 0;
  #wake = () => {};
  #isClosed = false;

  constructor(transcript, stream, mode) {
    super(transcript);
    Object.assign(this, { stream, mode });
  }

  async start() {
    const node = await captureNode(this.#context);
    node.port.onmessage = ({ data }) => this.#take(data.samples);
    this.#context.createMediaStreamSource(this.stream).connect(node);
    this.#recognize();
  }

  #take(block) {
    this.#waiting.push(block);
    this.#captured += block.length / this.#context.sampleRate;
    this.clock.mark(this.#captured);
    this.level = 10 * Math.log10(block.reduce((sum, sample) => sum + sample * sample, 0) / block.length + 1e-10);
    this.#wake();
  }

  get #backlog() {
    return this.#waiting.reduce((sum, block) => sum + block.length, 0) / this.#context.sampleRate;
  }

  async #recognize() {
    while (!this.#isClosed) {
      try {
        await withChannel(`/file?mode=${this.mode}&rate=${this.#context.sampleRate}`, (channel) => this.#feed(channel, this.mode));
      } catch (error) {
        this.problem = error.message;
        await sleep(RETRY_SECONDS);
      }
      if (this.#backlog > MOST_BACKLOG_SECONDS) this.#waiting = [];
      if (!this.#isClosed) this.transcript.settle();
    }
  }

  async #feed(channel, mode) {
    await channel.ask("1");
    if (this.#backlog > MOST_BACKLOG_SECONDS / 2) this.#waiting = [];
    const offset = this.#captured - this.#backlog;
    const ask = async (message) => (await channel.ask(message)).events.forEach((event) => this.#isClosed || this.add(shifted(event, offset)));
    this.problem = null;
    while (!this.#isClosed && mode === this.mode) {
      if (this.#backlog > MOST_BACKLOG_SECONDS) throw new Error("The recognizer cannot keep up, so some speech was skipped. Close other programs, or choose a lower --quality.");
      if (this.#waiting.length) await ask(new Blob(this.#waiting.splice(0)));
      else await new Promise((resolve) => (this.#wake = resolve));
    }
    await ask("finish");
  }

  setMode(mode) {
    this.mode = mode;
  }

  close() {
    this.#isClosed = true;
    this.#wake();
    this.#context.close();
    this.stream.getTracks().forEach((track) => track.stop());
  }
}
