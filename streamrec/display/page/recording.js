// A video or audio file. The browser decodes it, and the daemon hears it ahead of where it plays.
import { sleep, withChannel } from "./channel.js";
import { Score, shifted } from "./score.js";
import { Transcript } from "./transcript.js";

const RATE = 16000;
const PIECE_SECONDS = 2;
const UPLOAD_BYTES = 1 << 20;
const [MAX_BYTES, MAX_SECONDS] = [500e6, 3600];
const SOUND_ONLY = /\.(wav|flac|mp3|opus|oga|m4a|aac|weba)$/i;

/** Has the server read a file. `sound` is a WAV file if that was asked for, and `video` names the picture's codec. */
function readOnServer(file, route) {
  return withChannel(route, async (channel) => {
    for (let start = 0; start < file.size; start += UPLOAD_BYTES) channel.send(file.slice(start, start + UPLOAD_BYTES));
    const pieces = [await channel.ask(file.name)];
    while (pieces.at(-1) instanceof Blob) pieces.push(await channel.receive());
    return { ...pieces.pop(), sound: new Blob(pieces, { type: "audio/wav" }) };
  });
}

export class Recording {
  score = new Score();
  transcript = new Transcript();
  media = Object.assign(document.createElement("video"), { playsInline: true });
  /** Seconds of it that have their cues. */
  heard = 0;
  /** What keeps it from being recognized, and what else the user should know. */
  problem = null;
  notice = null;
  /** Whether the user wants it to play. It still waits wherever there are no cues yet. */
  isPlaying = true;
  #sound = null;
  #resumeAt = 0;
  #isClosed = false;

  /** Throws when the file cannot be used. */
  static async open(file) {
    if (file.size > MAX_BYTES) throw new Error(`${file.name} is larger than 500 MB. Cut it into parts.`);
    const recording = Object.assign(new Recording(), { name: file.name });
    try {
      await recording.#load(file);
    } catch (error) {
      recording.close();
      throw error;
    }
    return recording;
  }

  async #load(file) {
    let read = {};
    if (!(await this.#decode(file))) {
      read = await readOnServer(file, "/convert");
      if (!(await this.#decode(read.sound))) throw new Error(`${file.name} has no sound to cue.`);
    } else if (!this.media.videoWidth && !SOUND_ONLY.test(file.name)) {
      read = await readOnServer(file, "/convert?probe=1");
    }
    const unshown = `This browser cannot show this video (${read.video}), so a drawn face speaks. To see it cued, run “streamrec cue FILE --out cued.mp4”.`;
    this.notice = read.video ? unshown : read.warning;
    this.media.onended = () => (this.isPlaying = false);
  }

  /** False when the browser cannot decode it. */
  async #decode(blob) {
    const refuseIfLong = (seconds) => {
      if (Number.isFinite(seconds) && seconds > MAX_SECONDS) throw new Error(`${this.name} is longer than an hour. Cut it into parts.`);
    };
    URL.revokeObjectURL(this.media.src);
    this.media.src = URL.createObjectURL(blob);
    if (!(await new Promise((resolve) => Object.assign(this.media, { onloadeddata: () => resolve(true), onerror: () => resolve(false) })))) return false;
    refuseIfLong(this.media.duration);
    this.#sound = await new OfflineAudioContext(1, 1, RATE).decodeAudioData(await blob.arrayBuffer()).catch(() => null);
    this.seconds = this.#sound?.duration;
    refuseIfLong(this.seconds);
    return Boolean(this.#sound);
  }

  /** When the daemon goes away, it waits for another and goes on after the last whole utterance. */
  async recognize() {
    while (!this.#isClosed && this.heard < Infinity) {
      try {
        await withChannel("/file?mode=file", (channel) => this.#feed(channel));
      } catch (error) {
        this.problem = error.message;
        if (!error.isTemporary) return;
        await sleep(1);
      }
    }
    this.#sound = null;
  }

  async #feed(channel) {
    const channels = Array.from({ length: Math.min(this.#sound.numberOfChannels, 8) }, (_, index) => this.#sound.getChannelData(index));
    await channel.ask(String(channels.length));
    const offset = this.#resumeAt;
    [this.problem, this.heard] = [null, offset];
    this.score.rewind(offset);
    this.transcript.rewind();
    let isSpeaking = false;
    const ask = async (message) => {
      for (const event of (await channel.ask(message)).events.map((each) => shifted(each, offset))) {
        if (event.type === "notice") this.notice = event.message;
        this.score.add(event);
        this.transcript.add(event);
        if (event.type === "speech_start" || event.type === "partial") isSpeaking = true;
        if (event.type === "final") [isSpeaking, this.#resumeAt] = [false, event.words.at(-1)?.end ?? this.#resumeAt];
      }
    };
    for (let start = Math.round(offset * RATE); start < this.#sound.length; start += PIECE_SECONDS * RATE) {
      if (this.#isClosed) return;
      const frames = Math.min(PIECE_SECONDS * RATE, this.#sound.length - start);
      const length = frames * channels.length;
      await ask(Float32Array.from({ length }, (_, n) => channels[n % channels.length][start + Math.floor(n / channels.length)]));
      // An utterance's cues wait for its final words.
      this.heard = Math.max(this.heard, isSpeaking ? (this.score.cues.at(-1)?.start ?? 0) : (start + frames) / RATE - PIECE_SECONDS);
    }
    await ask("finish");
    this.heard = Infinity;
  }

  get time() {
    return this.media.currentTime;
  }

  get isWaiting() {
    return this.time >= this.heard;
  }

  seek(time) {
    this.media.currentTime = time;
  }

  /** Called for each frame that is drawn. */
  advance(speed) {
    if (this.media.playbackRate !== speed) this.media.playbackRate = speed;
    const shouldPlay = this.isPlaying && !this.isWaiting;
    if (!shouldPlay) this.media.pause();
    // A browser may refuse to play before the user has touched the page. The button is there for that.
    else if (this.media.paused && !this.media.ended) this.media.play().catch((error) => (this.isPlaying &&= error.name === "AbortError"));
  }

  close() {
    this.#isClosed = true;
    this.media.pause();
    URL.revokeObjectURL(this.media.src);
  }
}
