// Finds a face as a head-shaped patch of skin colour with none beside it. The hue of skin is much the same for
// everyone, whatever its lightness, and this needs no model to be downloaded.
import { mix } from "./shapes.js";

const [COLUMNS, ROWS] = [96, 72];
const WIDTHS = [9, 11, 13, 16, 19, 23, 28, 34, 41];
const ASPECT = 1.3;
const MOUTH_DOWN = 0.76;
const LEAST_SCORE = 0.4;

function skinSums(pixels) {
  const sums = new Uint16Array((COLUMNS + 1) * (ROWS + 1));
  for (let y = 0; y < ROWS; y++) {
    for (let x = 0, inRow = 0; x < COLUMNS; x++) {
      const [red, green, blue] = pixels.subarray(4 * (y * COLUMNS + x));
      const blueness = -0.169 * red - 0.331 * green + 0.5 * blue;
      const redness = 0.5 * red - 0.419 * green - 0.081 * blue;
      inRow += red > 35 && blueness > -51 && blueness < 0 && redness > 6 && redness < 47;
      sums[(y + 1) * (COLUMNS + 1) + x + 1] = sums[y * (COLUMNS + 1) + x + 1] + inRow;
    }
  }
  const at = (x, y) => sums[Math.min(Math.max(y, 0), ROWS) * (COLUMNS + 1) + Math.min(Math.max(x, 0), COLUMNS)];
  return (x, y, width, height) => (at(x + width, y + height) - at(x, y + height) - at(x + width, y) + at(x, y)) / (width * height);
}

export class Tracker {
  #small = new OffscreenCanvas(COLUMNS, ROWS).getContext("2d", { willReadFrequently: true });

  /** Where `face` has gone on the canvas; unchanged when none is seen. */
  follow(canvas, face) {
    this.#small.clearRect(0, 0, COLUMNS, ROWS);
    this.#small.drawImage(canvas, 0, 0, COLUMNS, ROWS);
    const skin = skinSums(this.#small.getImageData(0, 0, COLUMNS, ROWS).data);
    const unit = canvas.width / COLUMNS;
    let best = { worth: 0 };
    for (const width of WIDTHS) {
      const [height, border] = [Math.round(width * ASPECT), Math.ceil(width / 4)];
      for (let y = 0; y + height <= ROWS; y++) {
        for (let x = 0; x + width <= COLUMNS; x++) {
          const inside = skin(x, y, width, height);
          if (inside < LEAST_SCORE) continue;
          // Not below, where the neck is.
          const around = skin(x - border, y, border, height) + skin(x + width, y, border, height) + skin(x, y - border, width, border);
          const found = { x: (x + width / 2) * unit, y: (y + height * MOUTH_DOWN) * unit, width: width * unit };
          const nearness = 1 / (1 + Math.hypot(found.x - face.x, found.y - face.y) / face.width);
          const score = inside - around / 2;
          const worth = score * width ** 0.3 * (1 + 0.15 * nearness);
          if (score > LEAST_SCORE && worth > best.worth) best = { worth, found };
        }
      }
    }
    if (!best.found) return face;
    // The size follows slowly, because a hand that swells and shrinks would look like a forward movement.
    return { x: mix(face.x, best.found.x, 0.4), y: mix(face.y, best.found.y, 0.4), width: mix(face.width, best.found.width, 0.15) };
  }
}
