// A video or audio file. The browser decodes it, and the daemon hears it ahead of where it plays.
import { Score } from "./score.js";

const RATE = 16000;
const PIECE_SECONDS = 2;
const [MAX_BYTES, MAX_SECONDS] = [500e6, 3600];

function happened(target, good, bad, problem) {
  return new Promise((resolve, reject) => {
    target[good] = resolve;
    target[bad] = () => reject(new Error(problem));
  });
}

export class Recording {
  score = new Score();
  media = Object.assign(document.createElement("video"), { playsInline: true });
  /** Seconds of it that have their cues. */
  heard = 0;
  #socket = null;
  #isClosed = false;

  /** Resolves when all of it has been heard. `onPlayable` is called as soon as its start has. */
  async load(file, onPlayable) {
    if (file.size > MAX_BYTES) throw new Error(`${file.name} is larger than 500 MB. Cut it into parts.`);
    const unreadable = `This browser cannot play the sound of ${file.name}. Convert it to WebM, MP4 or WAV.`;
    this.media.src = URL.createObjectURL(file);
    await happened(this.media, "onloadeddata", "onerror", unreadable);
    if (Number.isFinite(this.media.duration) && this.media.duration > MAX_SECONDS) {
      throw new Error(`${file.name} is longer than an hour. Cut it into parts.`);
    }
    const sound = await new OfflineAudioContext(1, 1, RATE).decodeAudioData(await file.arrayBuffer()).catch(() => {
      throw new Error(unreadable);
    });
    this.seconds = sound.duration;
    const channels = Array.from({ length: Math.min(sound.numberOfChannels, 8) }, (_, index) => sound.getChannelData(index));
    this.#socket = new WebSocket(`ws://${location.host}/file`);
    await happened(this.#socket, "onopen", "onclose", "The display's server is gone. Start “streamrec cue” again.");
    await this.#ask(String(channels.length));
    for (let start = 0; start < sound.length && !this.#isClosed; start += PIECE_SECONDS * RATE) {
      const frames = Math.min(PIECE_SECONDS * RATE, sound.length - start);
      const length = frames * channels.length;
      await this.#ask(Float32Array.from({ length }, (_, n) => channels[n % channels.length][start + Math.floor(n / channels.length)]));
      this.heard = (start + frames) / RATE - 1;
      if (start === 0) onPlayable();
    }
    await this.#ask("finish");
    this.heard = Infinity;
    this.#socket.close();
  }

  async #ask(message) {
    this.#socket.send(message);
    const { data } = await happened(this.#socket, "onmessage", "onclose", "The connection was lost. Open the file again.");
    const { events, problem } = JSON.parse(data);
    if (problem) throw new Error(problem);
    for (const event of events) this.score.add(event);
  }

  close() {
    this.#isClosed = true;
    this.#socket?.close();
    this.media.pause();
    URL.revokeObjectURL(this.media.src);
  }
}
