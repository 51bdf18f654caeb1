// Small helpers for drawing and moving.

export function addShape(parent, tag, attributes = {}) {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return parent.appendChild(shape);
}

export const clamp = (value, low = 0, high = 1) => Math.min(Math.max(value, low), high);

export const mix = (from, to, share) => from + (to - from) * share;

export const ease = (share) => clamp(share) ** 2 * (3 - 2 * clamp(share));

export function mixAll(from, to, share) {
  return Object.fromEntries(Object.keys(to).map((name) => [name, mix(from[name], to[name], share)]));
}
