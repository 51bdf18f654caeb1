// All that is known of one stretch of speech, by time: cues and phone labels.

const LABEL_SECONDS = 0.01;
const QUICKEST_TRAVEL = 0.04;
const SHORTEST_DWELL = 0.07;

/** The index of the last item whose time is not after `time`, or -1. */
export function lastBefore(items, time, timeOf = (item) => item.start) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (timeOf(items[middle]) <= time) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

export class Score {
  cues = [];
  /** Runs of one label: the integrator's choice, and then each band's own. */
  rows = [[], [], [], [], []];

  /** `now` is the moment on show as the event comes in. */
  add(event, now = -Infinity) {
    if (event.type === "cue") {
      const queued = (this.cues.at(-1)?.notBefore ?? -Infinity) + SHORTEST_DWELL;
      this.cues.push({ ...event, knownAt: now, notBefore: Math.max(now + QUICKEST_TRAVEL, Math.min(queued, now + 0.2)) });
    } else if (event.type === "labels") {
      [event.phones, ...event.bands].forEach((phones, row) => this.#extend(row, phones, event.start, event.band_weights[row - 1] ?? 1));
    }
  }

  #extend(row, phones, start, weight) {
    const runs = this.rows[row];
    phones.forEach((phone, frame) => {
      const time = start + frame * LABEL_SECONDS;
      const last = runs.at(-1);
      if (last?.phone === phone && time - last.end < LABEL_SECONDS / 2) Object.assign(last, { end: time + LABEL_SECONDS, weight });
      else runs.push({ phone, start: time, end: time + LABEL_SECONDS, weight });
    });
  }

  /** The latest label is extended briefly, until the next ones arrive. */
  phoneAt(time) {
    const run = this.rows[0][lastBefore(this.rows[0], time)];
    return run && time < run.end + 0.3 ? run.phone : "SIL";
  }

  /** Drops what starts at or after `time`, which is about to be recognized again. */
  rewind(time) {
    for (const items of [this.cues, ...this.rows]) items.length = lastBefore(items, time - 1e-6) + 1;
  }

  forget(before) {
    for (const items of [this.cues, ...this.rows]) items.splice(0, lastBefore(items, before, (item) => item.end) + 1);
  }
}

/** An event of a stream that began `seconds` late. */
export function shifted(event, seconds) {
  const moved = { ...event };
  for (const field of ["start", "end", "time", "audio_time"]) if (field in event) moved[field] += seconds;
  if (event.words) moved.words = event.words.map((word) => shifted(word, seconds));
  return moved;
}
