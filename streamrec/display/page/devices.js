// The browser's own camera and microphone, played late so that they wait for the cues.

const stop = (stream) => stream?.getTracks().forEach((track) => track.stop());

export class DelayedCamera {
  #video = Object.assign(document.createElement("video"), { muted: true, playsInline: true });
  #frames = [];

  /** `onLost` is called when the camera is unplugged. */
  async start(onLost) {
    const stream = await navigator.mediaDevices.getUserMedia({ video: { width: 640, height: 480 } });
    this.stop();
    stream.getVideoTracks()[0].onended = onLost;
    const video = this.#video;
    const keep = async (now, { captureTime }) => {
      if (video.srcObject !== stream) return;
      video.requestVideoFrameCallback(keep);
      const image = await createImageBitmap(video).catch(() => null);
      if (image) this.#frames.push({ time: (captureTime ?? now) / 1000, image });
      // Nothing takes frames while a file plays.
      this.frameAt(now / 1000 - 2);
    };
    video.srcObject = stream;
    video.requestVideoFrameCallback(keep);
    await video.play();
  }

  stop() {
    stop(this.#video.srcObject);
    this.#video.srcObject = null;
    for (const { image } of this.#frames.splice(0)) image.close();
  }

  /** The picture that was taken at this time on the page's clock. Older ones are let go. */
  frameAt(time) {
    while (this.#frames[1]?.time <= time) this.#frames.shift().image.close();
    return this.#video.srcObject && this.#frames[0]?.image;
  }
}

export class DelayedSound {
  #stream = null;
  #delay = null;

  async start() {
    const stream = await navigator.mediaDevices.getUserMedia({ audio: true });
    this.stop();
    const context = new AudioContext();
    [this.#stream, this.#delay] = [stream, context.createDelay(2)];
    context.createMediaStreamSource(stream).connect(this.#delay).connect(context.destination);
  }

  stop() {
    stop(this.#stream);
    this.#delay?.context.close();
    this.#stream = this.#delay = null;
  }

  setDelay(seconds) {
    if (this.#delay) this.#delay.delayTime.value = Math.max(seconds - (this.#delay.context.outputLatency ?? 0), 0);
  }
}
