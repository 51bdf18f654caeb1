// A live stream's time as seen from this page.

const MEMORY_SECONDS = 8;
/** Long enough for the recognized words to correct a cue before the hand starts moving to it. */
export const ACCURATE_DELAY = 1.5;

export const pageTime = () => performance.now() / 1000;

export class StreamClock {
  #lateness = [];

  /** The stream has just reached this time. */
  mark(streamTime) {
    const now = pageTime();
    const lateness = now - streamTime;
    this.#lateness = [...this.#lateness.filter((old) => old.lateness < lateness && old.now > now - MEMORY_SECONDS), { now, lateness }];
  }

  /** When the stream began, on the page's clock. Estimated from the recent mark with the least delay. */
  get origin() {
    return this.#lateness[0]?.lateness ?? Infinity;
  }

  isFarFrom(streamTime) {
    return pageTime() - streamTime - this.origin > MEMORY_SECONDS;
  }
}
