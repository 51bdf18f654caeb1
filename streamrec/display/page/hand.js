// The back of a right hand, as a reader sees it: fingers up, thumb on the left, and the palm's middle at the origin.
import { mix, path, tag } from "./shapes.js";

function shape(extended, spread = 0) {
  const pose = Object.fromEntries(["thumb", "index", "middle", "ring", "little"].map((name) => [name, +extended.includes(name)]));
  return { ...pose, spread, touchWithIndex: +(!pose.middle || spread > 0) };
}

export const HANDSHAPES = {
  1: shape(["index"]),
  2: shape(["index", "middle"]),
  3: shape(["middle", "ring", "little"]),
  4: shape(["index", "middle", "ring", "little"]),
  5: shape(["thumb", "index", "middle", "ring", "little"]),
  6: shape(["thumb", "index"]),
  7: shape(["thumb", "index", "middle"]),
  8: shape(["index", "middle"], 1),
};

// A finger that is folded into the palm shows only as a knuckle. Angles are in degrees, clockwise.
const DIGITS = {
  thumb: { x: -24, y: 26, width: 27, lengths: [46, 84], angles: [-12, -62], spread: 0 },
  little: { x: 31, y: -27, width: 18, lengths: [19, 72], angles: [3, 0], spread: 0 },
  ring: { x: 12, y: -36, width: 20.5, lengths: [20, 88], angles: [1, -0.5], spread: 0 },
  index: { x: -30, y: -36, width: 21.5, lengths: [21, 88], angles: [-1, 1], spread: -21 },
  middle: { x: -9, y: -39, width: 21.5, lengths: [22, 96], angles: [0, 0], spread: 15 },
};
const PALM = "M-40.5-38C-26-47 16-47 39.5-28C43-4 41 26 28 52L29 84H-27L-27 56C-42 36-42-6-40.5-38Z";
const SLEEVE = "M-33 76Q1 84 35 76L38 112Q1 121-36 112Z";
const TENDONS = "M-35-37q5-5 10-1M-14-40q5-5 10 0M7-38q5-4 10 1M26-29q5-3 9 2M-27-24L-15 18M-8-26L-4 16M11-24L7 16M28-16L18 20";

function measure(name, pose) {
  const digit = DIGITS[name];
  return { ...digit, length: mix(...digit.lengths, pose[name]), angle: mix(...digit.angles, pose[name]) + digit.spread * pose.spread };
}

/** The fingertip that touches the face. */
export function touchPoint(pose) {
  const [middle, index] = ["middle", "index"].map((name) => {
    const { x, y, length, angle } = measure(name, pose);
    return [x + length * Math.sin((angle * Math.PI) / 180), y - length * Math.cos((angle * Math.PI) / 180)];
  });
  return middle.map((value, axis) => mix(value, index[axis], pose.touchWithIndex));
}

function digitMarkup(name, pose) {
  const { x, y, width, length, angle } = measure(name, pose);
  const base = width / 2;
  const tip = base * mix(1, name === "thumb" ? 0.78 : 0.86, pose[name]);
  const d = `M${-base} 4L${-tip} ${tip - length}A${tip} ${tip} 0 0 1 ${tip} ${tip - length}L${base} 4Z`;
  const transform = `translate(${x} ${y}) rotate(${angle})`;
  const nail = tag("rect", { class: "nail", x: -0.62 * tip, y: 3.5 - length, width: 1.24 * tip, height: 14, rx: 5 });
  const creases = path("crease", [0.44, 0.48, 0.7].map((share) => `M-5 ${-share * length}q5-2.5 10 0`).join(""));
  const flesh = path(name === "thumb" ? "flesh" : "finger", d);
  return { outline: tag("path", { d, transform }), body: tag("g", { "data-digit": name, transform }, flesh, pose[name] > 0.6 ? nail + creases : "") };
}

export function handMarkup(pose) {
  const digits = Object.keys(DIGITS).map((name) => digitMarkup(name, pose));
  // All outlines are drawn before all fills, so that the parts merge into one silhouette.
  const outlines = tag("g", { class: "outline" }, tag("path", { d: PALM }), ...digits.map((digit) => digit.outline));
  const palm = [path("flesh", PALM), path("crease", TENDONS), path("sleeve", SLEEVE)];
  return tag("g", { class: "hand" }, outlines, ...digits.map((digit) => digit.body), ...palm);
}
