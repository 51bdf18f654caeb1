// Wires the parts of the page together, and draws each frame.
import { Anchor } from "./anchor.js";
import { DelayedCamera, DelayedSound } from "./devices.js";
import { DRAWN_FACE, Face } from "./face.js";
import { Hand } from "./hand.js";
import { Live, pageTime } from "./live.js";
import { placed, poseAt } from "./motion.js";
import { drawCaptions, drawLegend, drawTimeline } from "./panels.js";
import { Recording } from "./recording.js";
import { Settings } from "./settings.js";

const NOTICE_SECONDS = 8;
const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));
const [hand, face] = [new Hand(page.hand), new Face(page.face)];
const devices = { camera: new DelayedCamera(), sound: new DelayedSound() };
const settings = new Settings(page.settings, apply);
const anchor = new Anchor(page.overlay, page.anchor, page.picture, () => settings.set("follow", false));
let recording = null;
let servedFile = null;
let notice = { until: 0 };

const live = new Live(follow, (seconds) => recording || tell(`Listening again. About ${seconds} seconds were missed.`, true));

async function follow({ mode, file }) {
  settings.set("fast", mode === "fast");
  if (file && file !== servedFile) open(new File([await (await fetch("/media")).blob()], (servedFile = file)));
}

function tell(text, isOver = false) {
  notice = { text, isOver, until: pageTime() + NOTICE_SECONDS };
}

function apply(name, value) {
  if (name in devices) switchDevice(name, value);
  else if (name === "fast") live.setMode(value ? "fast" : "accurate");
  else if (name === "contrast") document.documentElement.classList.toggle("contrast", value);
  else if (name === "captionSize") page.captions.style.setProperty("--caption-size", `${value}rem`);
  else if (name === "timeline" || name === "legend") page[name].hidden = !value;
}

async function switchDevice(name, wanted) {
  const fail = (cause) => {
    settings.set(name, false);
    devices[name].stop();
    tell(`The ${name} is not available: ${cause}. Plug it in, and allow this page to use it.`);
  };
  if (wanted) await devices[name].start(() => fail("it was unplugged")).catch((error) => fail(error.message));
  if (!settings.get(name)) devices[name].stop();
}

function goLive() {
  recording?.close();
  recording = null;
}

async function open(file) {
  goLive();
  const opened = (recording = new Recording());
  page["file-name"].textContent = file.name;
  try {
    // A browser may refuse to play before the user has touched the page. The button is there for that.
    await opened.load(file, () => opened.media.play().catch(() => {}));
  } catch (error) {
    if (recording !== opened) return;
    tell(error.message);
    goLive();
  }
}

function drawPicture(image, width, height) {
  document.body.classList.toggle("video", Boolean(width));
  if (!width) return DRAWN_FACE;
  const { picture } = page;
  const pen = picture.getContext("2d");
  const zoom = Math.min(picture.width / width, picture.height / height);
  pen.clearRect(0, 0, picture.width, picture.height);
  pen.drawImage(image, (picture.width - width * zoom) / 2, (picture.height - height * zoom) / 2, width * zoom, height * zoom);
  return anchor.update(settings.get("follow"));
}

function drawSign(time) {
  const fresh = pageTime() < notice.until ? notice.text : null;
  const problem = (notice.isOver ? null : fresh) ?? (recording ? null : live.link.problem);
  const text = problem ?? fresh ?? (recording && time >= recording.heard ? "Listening to the file…" : "");
  if (page.sign.textContent !== text) page.sign.textContent = text;
  page.sign.hidden = !text;
  page.sign.classList.toggle("calm", !problem);
}

function drawPlayer() {
  page.player.hidden = !recording;
  if (!recording) return;
  Object.assign(page.position, { max: recording.seconds ?? 0, value: recording.media.currentTime });
  const action = recording.media.paused ? "Play" : "Pause";
  if (page.play.textContent !== action) page.play.textContent = action;
}

function draw() {
  requestAnimationFrame(draw);
  const { score } = recording ?? live;
  const time = recording ? recording.media.currentTime : live.time;
  const image = recording ? recording.media : devices.camera.frameAt(pageTime() - live.delay);
  const talker = drawPicture(image, image?.videoWidth ?? image?.width, image?.videoHeight ?? image?.height);
  if (talker === DRAWN_FACE) face.draw([-0.02, 0, 0.02].map((offset) => score.phoneAt(time + offset)));

  const { pose, cue } = poseAt(score.cues, time, settings.get("lead"));
  const shown = pose.opacity > 0 ? cue : null;
  hand.draw(pose);
  page.hand.setAttribute("transform", placed(pose, talker, settings.get("size"), settings.get("left")));
  page.hand.style.opacity = pose.opacity;
  Object.assign(page.hand.dataset, { handshape: shown?.handshape ?? "", placement: shown?.placement ?? "", start: shown?.start ?? "" });
  [...page.shapes.children].forEach((item, index) => item.classList.toggle("current", index + 1 === shown?.handshape));

  drawCaptions(page.captions, score.words, time);
  if (!page.timeline.hidden) drawTimeline(page.timeline, score.rows, time);
  drawSign(time);
  drawPlayer();
  page.level.value = live.level;
  devices.sound.setDelay(live.delay);
}

page.open.onclick = () => page.file.click();
page.file.onchange = () => {
  if (page.file.files.length) open(page.file.files[0]);
  page.file.value = "";
};
page["go-live"].onclick = goLive;
page.play.onclick = () => (recording?.media.paused ? recording.media.play() : recording?.media.pause());
page.position.oninput = () => (recording.media.currentTime = page.position.valueAsNumber);
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  if (event.dataTransfer.files.length) open(event.dataTransfer.files[0]);
});
drawLegend(page.shapes);
draw();
