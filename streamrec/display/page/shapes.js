// Small helpers for drawing and moving.

/** SVG markup. Only numbers and constants go through here, never a user's text. */
export function tag(name, attributes = {}, ...children) {
  const listed = Object.entries(attributes).map(([key, value]) => ` ${key}="${value}"`);
  return `<${name}${listed.join("")}>${children.join("")}</${name}>`;
}

export const path = (kind, d) => tag("path", { class: kind, d });

export const clamp = (value, low = 0, high = 1) => Math.min(Math.max(value, low), high);

/** Interpolates between two numbers, or two points. */
export const mix = (from, to, share) => (to.map ? to.map((value, axis) => mix(from[axis], value, share)) : from + (to - from) * share);

export const ease = (share) => clamp(share) ** 2 * (3 - 2 * clamp(share));

export function mixAll(from, to, share) {
  return Object.fromEntries(Object.keys(to).map((name) => [name, mix(from[name], to[name], share)]));
}
