// A drawn face whose lips follow the phones. Cues tell apart only the sounds that look alike, so the lips matter.
import { addShape, mixAll } from "./shapes.js";

/** The middle of its mouth, and its width, on the stage. */
export const DRAWN_FACE = { x: 480, y: 385, width: 270 };

const mouth = (open, width, extra) => ({ open, width, pout: 0, teeth: 0.5, bite: 0, tongue: 0, press: 0, ...extra });
const MOUTHS = new Map(
  Object.entries({
    SIL: mouth(0, 42),
    "P B M": mouth(0, 45, { press: 1 }),
    "F V": mouth(7, 44, { bite: 1, teeth: 1 }),
    "TH DH": mouth(15, 43, { tongue: 1 }),
    "T D N": mouth(12, 43, { teeth: 0.8 }),
    L: mouth(21, 41, { tongue: 0.6 }),
    "S Z": mouth(11, 48, { teeth: 1 }),
    "SH ZH CH JH": mouth(17, 32, { pout: 0.8, teeth: 1 }),
    "K G NG HH": mouth(18, 42),
    "R ER": mouth(12, 31, { pout: 0.6 }),
    "W UW": mouth(11, 21, { pout: 1, teeth: 0 }),
    "OW UH": mouth(24, 27, { pout: 0.8, teeth: 0.1 }),
    "AO OY": mouth(35, 31, { pout: 0.5, teeth: 0.2 }),
    "IY Y": mouth(14, 53, { teeth: 0.8 }),
    "IH EY": mouth(20, 49),
    "EH AH": mouth(28, 44),
    "AE AA AY AW": mouth(42, 45, { teeth: 0.35 }),
  }).flatMap(([phones, shape]) => phones.split(" ").map((phone) => [phone, shape])),
);

export class Face {
  #parts;

  constructor(group) {
    group.setAttribute("transform", `translate(${DRAWN_FACE.x} ${DRAWN_FACE.y})`);
    const path = (kind, d = "") => addShape(group, "path", { class: kind, d });
    path("hair", "M-152-40C-200-330 200-330 152-40C150 10-150 10-152-40Z");
    path("shade", "M-58 20V165L-100 200L0 270L100 200L58 165V20Z");
    path("shirt", "M-290 340C-280 225-170 215-82 182Q0 270 82 182C170 215 280 225 290 340Z");
    for (const x of [-137, 137]) addShape(group, "ellipse", { class: "shade", cx: x, cy: -88, rx: 17, ry: 31 });
    const head = path("skin");
    path("hair", "M-140-112C-160-310 160-310 140-112C120-150 90-170 60-205C10-170-90-185-140-112Z");
    for (const side of [-1, 1]) {
      addShape(group, "ellipse", { class: "white", cx: 55 * side, cy: -112, rx: 22, ry: 12 });
      addShape(group, "circle", { class: "hair", cx: 55 * side, cy: -112, r: 10 });
      path("line", `M${32 * side}-142Q${58 * side}-154 ${83 * side}-140`);
    }
    path("nose", "M-10-96Q-12-66-21-50Q0-36 21-50");
    const [lips, inside] = [path("lips"), path("inside")];
    const opening = addShape(addShape(group, "clipPath", { id: "opening" }), "path");
    const within = addShape(group, "g", { "clip-path": "url(#opening)" });
    const [teeth, tongue] = ["white", "tongue"].map((kind) => addShape(within, "path", { class: kind }));
    this.#parts = { head, lips, inside, opening, teeth, tongue };
  }

  /** `phones` are those of a few moments close together, and the lips take their mean. */
  draw(phones) {
    const shapes = phones.map((phone) => MOUTHS.get(phone) ?? MOUTHS.get("SIL"));
    const { open, width, pout, teeth, bite, tongue, press } = shapes.reduce((mean, shape, n) => mixAll(mean, shape, 1 / (n + 1)));
    const [top, bottom, middle, jaw] = [-0.3 * open, 0.7 * open, 0.15 * open, 0.4 * open];
    const thickness = 12 + 4 * pout - 6 * press;
    const oval = (half, up, down) =>
      `M${-half} ${middle}C${-0.7 * half} ${up * 1.33} ${0.7 * half} ${up * 1.33} ${half} ${middle}` +
      `C${0.7 * half} ${down * 1.33} ${-0.7 * half} ${down * 1.33} ${-half} ${middle}Z`;
    const opening = oval(width - 5 * pout, top, bottom);
    const outlines = {
      head: `M-135-110C-135-290 135-290 135-110C135-10 80 ${80 + jaw} 0 ${80 + jaw}C-80 ${80 + jaw}-135-10-135-110Z`,
      lips: oval(width + 5, top - thickness, bottom + (thickness + 3) * (1 - 0.65 * bite)),
      inside: opening,
      opening,
      teeth: `M-60-30H60V${top + 1 + teeth * (0.45 * open + 5 * bite)}H-60ZM-60 60H60V${bottom + 2 - 0.5 * teeth ** 2 * open}H-60Z`,
      tongue: `M${-22 * tongue} ${middle + 2}a${22 * tongue} ${7 * tongue} 0 1 0 0-0.1Z`,
    };
    for (const [name, d] of Object.entries(outlines)) this.#parts[name].setAttribute("d", d);
  }
}
