// A client for /v1/stream of `streamrec serve --http`. docs/gateways.md describes it.

const BLOCK_SECONDS = 0.04;
const MAX_FRAME_BYTES = 1 << 20;
// Beyond this the network is not keeping up, and the microphone's audio is counted as lost.
const MAX_UNSENT_BYTES = 1 << 20;

// As text, so that this file is all that a page needs, from whichever origin it comes.
const CAPTURE = `
registerProcessor("streamrec-capture", class extends AudioWorkletProcessor {
  block = new Float32Array(Math.round(sampleRate * ${BLOCK_SECONDS}));
  filled = 0;
  constructor() {
    super();
    this.port.onmessage = () => this.port.postMessage({ samples: this.block.slice(0, this.filled), isLast: true });
  }
  process([[samples = new Float32Array(128)]]) {
    for (const sample of samples) {
      this.block[this.filled++] = sample;
      if (this.filled === this.block.length) {
        this.port.postMessage({ samples: this.block });
        this.filled = 0;
      }
    }
    return true;
  }
});`;

/** A node whose port posts its input as mono `samples`, in blocks. Any message to it flushes the rest, as `isLast`. */
export async function captureNode(context) {
  const module = URL.createObjectURL(new Blob([CAPTURE], { type: "text/javascript" }));
  await context.audioWorklet.addModule(module).finally(() => URL.revokeObjectURL(module));
  return new AudioWorkletNode(context, "streamrec-capture", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
}

export class StreamrecError extends Error {
  constructor({ message, code }) {
    super(message);
    this.code = code;
  }
}

/** One connection, with one stream at a time. */
export class Client {
  #socket;
  #waiting = [];
  #listeners = [];
  #stopCapture = null;

  /** By default, to the daemon that served this file. */
  static async connect({ url = new URL("v1/stream", import.meta.url), key } = {}) {
    const hex = Array.from(new TextEncoder().encode(key), (byte) => byte.toString(16).padStart(2, "0")).join("");
    const socket = new WebSocket(String(url).replace(/^http/, "ws"), ["streamrec", ...(key ? [`bearer.${hex}`] : [])]);
    await new Promise((resolve, reject) => {
      const message = `Cannot connect to ${url}. Check that the daemon runs, the key, and its server.origins.`;
      socket.onopen = resolve;
      socket.onclose = () => reject(new StreamrecError({ message, code: "cannot_connect" }));
    });
    return new Client(socket);
  }

  constructor(socket) {
    this.#socket = socket;
    socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    socket.onclose = ({ reason }) => {
      const fault = { message: reason || "The connection has closed.", code: "disconnected" };
      for (const { reject } of this.#waiting.splice(0)) reject(new StreamrecError(fault));
      this.#stopCapture?.();
      this.#emit({ type: "close", ...fault });
    };
  }

  /** Calls `listener` with each event of this type. "*" is every type, and "close" the end of the connection. */
  on(type, listener) {
    this.#listeners.push({ type, listener });
    return this;
  }

  /** Any request of the protocol. Resolves to its reply, or rejects with a StreamrecError. */
  request(op, fields = {}) {
    return this.#send(JSON.stringify({ op, ...fields }));
  }

  /** Samples in the stream's encoding, as an ArrayBuffer or a typed array. Resolves to their events. */
  async feed(samples) {
    const bytes = new Uint8Array(samples.buffer ?? samples, samples.byteOffset ?? 0, samples.byteLength);
    const replies = [];
    for (let start = 0; start < bytes.length; start += MAX_FRAME_BYTES) {
      replies.push(this.#send(bytes.subarray(start, start + MAX_FRAME_BYTES)));
    }
    return (await Promise.all(replies)).flatMap((reply) => reply.events);
  }

  /** Opens a stream with these fields of `open`, and feeds it the microphone, or a MediaStream of yours. */
  async listen(settings = {}, media = null) {
    if (!media && !navigator.mediaDevices) {
      const message = "A browser gives its microphone only to pages on https:// or localhost.";
      throw new StreamrecError({ message, code: "insecure_page" });
    }
    const input = media ?? (await navigator.mediaDevices.getUserMedia({ audio: true }));
    const context = new AudioContext();
    const release = () => {
      if (!media) input.getTracks().forEach((track) => track.stop());
      return context.close();
    };
    try {
      const node = await captureNode(context);
      const source = context.createMediaStreamSource(input);
      const form = { sample_rate: context.sampleRate, channels: 1, encoding: "s16le" };
      const reply = await this.request("open", { ...settings, ...form });
      this.#capture(context, source, node, release);
      return reply;
    } catch (error) {
      await release();
      throw error;
    }
  }

  /** Releases the microphone and closes the stream. Resolves after its last final. */
  async stop() {
    await this.#stopCapture?.();
    return this.request("close");
  }

  close() {
    this.#socket.close();
  }

  #capture(context, source, node, release) {
    const report = ({ code, message }) => code === "disconnected" || this.#emit({ type: "error", code, message });
    let lost = 0;
    const drained = new Promise((resolve) => {
      node.port.onmessage = ({ data: { samples, isLast } }) => {
        if (this.#socket.bufferedAmount > MAX_UNSENT_BYTES) {
          lost += samples.length;
        } else {
          if (lost) this.request("skip", { samples: lost }).catch(report);
          lost = 0;
          this.feed(Int16Array.from(samples, (sample) => Math.max(-1, Math.min(1, sample)) * 32767)).catch(report);
        }
        if (isLast) resolve();
      };
    });
    source.connect(node);
    context.resume();
    this.#stopCapture = async () => {
      this.#stopCapture = null;
      node.port.postMessage("drain");
      if (context.state === "running") await drained;
      node.port.onmessage = null;
      await release();
    };
  }

  #send(message) {
    return new Promise((resolve, reject) => {
      if (this.#socket.readyState !== WebSocket.OPEN) {
        throw new StreamrecError({ message: "The connection has closed.", code: "disconnected" });
      }
      this.#waiting.push({ resolve, reject });
      this.#socket.send(message);
    });
  }

  // Replies come in the order of the requests. Only the last events of a stream that the daemon closed come unasked.
  #receive(reply) {
    const waiter = reply.closed ? null : this.#waiting.shift();
    if (reply.ok) waiter?.resolve(reply);
    else waiter?.reject(new StreamrecError(reply.error));
    for (const event of reply.events ?? []) this.#emit(event);
  }

  #emit(event) {
    for (const { type, listener } of this.#listeners) {
      try {
        if (type === event.type || type === "*") listener(event);
      } catch (error) {
        reportError(error);
      }
    }
  }
}
