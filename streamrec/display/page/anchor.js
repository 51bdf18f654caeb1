// Where the mouth is on the video: tracked, or put there by the user.
import { DRAWN_FACE } from "./face.js";
import { clamp, mixAll } from "./shapes.js";
import { Tracker } from "./tracker.js";

const TRACK_MILLISECONDS = 120;
const ARROWS = { ArrowLeft: [-12, 0], ArrowRight: [12, 0], ArrowUp: [0, -12], ArrowDown: [0, 12] };

export class Anchor {
  #target = DRAWN_FACE;
  #shown = DRAWN_FACE;
  #tracker = new Tracker();
  #trackedAt = 0;
  #movedAt = -Infinity;

  /** `onMoved` is called when the user takes over. */
  constructor(overlay, mark, picture, onMoved) {
    Object.assign(this, { mark, picture });
    const move = (x, y) => {
      if (!document.body.classList.contains("video")) return;
      this.#shown = this.#target = { ...this.#target, x: clamp(x, 0, picture.width), y: clamp(y, 0, picture.height) };
      this.#movedAt = performance.now();
      onMoved();
    };
    const drag = (event) => {
      const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(overlay.getScreenCTM().inverse());
      if (event.buttons === 1) move(point.x, point.y);
    };
    overlay.addEventListener("pointerdown", drag);
    overlay.addEventListener("pointermove", drag);
    addEventListener("keydown", (event) => {
      const step = ARROWS[event.key];
      if (step && event.target.type !== "range") move(this.#target.x + step[0], this.#target.y + step[1]);
    });
  }

  update(follow) {
    const now = performance.now();
    if (follow && now - this.#trackedAt > TRACK_MILLISECONDS) {
      this.#trackedAt = now;
      this.#target = this.#tracker.follow(this.picture, this.#target);
    }
    this.#shown = mixAll(this.#shown, this.#target, 0.25);
    this.mark.setAttribute("transform", `translate(${this.#shown.x} ${this.#shown.y})`);
    this.mark.classList.toggle("moving", now - this.#movedAt < 1000);
    return this.#shown;
  }
}
