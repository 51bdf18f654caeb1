// Wires the parts of the page together, and draws each frame.
import { Anchor } from "./anchor.js";
import { Captions } from "./captions.js";
import { pageTime } from "./clock.js";
import { DelayedPicture, DelayedSound, explain, openCamera, openMicrophone, openTab } from "./devices.js";
import { DRAWN_FACE, insetFace } from "./face.js";
import { figureAt, marginsFor } from "./figure.js";
import { Legend } from "./legend.js";
import { Capture, DaemonMicrophone } from "./live.js";
import { Player, clockText, setText } from "./player.js";
import { Practice } from "./practice.js";
import { Recording } from "./recording.js";
import { Settings } from "./settings.js";
import { NO_MARGINS, Stage } from "./stage.js";
import { drawTimeline } from "./timeline.js";
import { Transcript } from "./transcript.js";

const NOTICE_SECONDS = 10;
const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));
const devices = { camera: new DelayedPicture(), sound: new DelayedSound() };
const tab = { picture: new DelayedPicture(), sound: new DelayedSound() };
const settings = new Settings(page.settings, apply);
const stage = new Stage(page.picture, page.overlay);
const anchor = new Anchor(page.overlay, page.anchor, page.picture, settings);
const legend = new Legend(page.shapes, page.places);
const captions = new Captions(page.captions, (word) => player.seek(word.start + 0.01));
const player = new Player(page, () => captions.follow());
const liveTranscript = new Transcript();
const daemon = new DaemonMicrophone(liveTranscript, followLink, (seconds) => player.source || tell(`Listening again. About ${seconds} seconds were missed.`, true));
let live = daemon;
let servedFile = null;
let notice = { until: 0 };
/** Numbers the user's requests to open a source, so that a slow one cannot replace a later one. */
let requests = 0;

async function followLink({ mode, file }) {
  if (live === daemon) settings.set("fast", mode === "fast");
  if (!file || file === servedFile) return;
  servedFile = file;
  const response = await fetch("/media");
  if (response.ok) openFile(new File([await response.blob()], file));
  else tell(`${file} can no longer be read. Open it again.`);
}

function tell(text, isCalm = false, seconds = NOTICE_SECONDS) {
  notice = { text, isCalm, until: pageTime() + seconds };
}

function apply(name, value) {
  if (name in devices) switchDevice(name, value);
  else if (name === "fast") live.setMode(value ? "fast" : "accurate");
  else if (name === "contrast") document.documentElement.classList.toggle("contrast", value);
  else if (name === "captionSize") page.captions.style.setProperty("--caption-size", `${value}rem`);
  else if (name === "transcript") document.body.classList.toggle("reading", value);
  else if (name === "timeline" || name === "legend") page[name].hidden = !value;
}

async function switchDevice(name, wanted) {
  const device = name === "camera" ? "camera" : "microphone";
  const fail = (text) => {
    settings.set(name, false);
    devices[name].stop();
    tell(text);
  };
  try {
    if (wanted) {
      const stream = await (name === "camera" ? openCamera() : openMicrophone());
      stream.getTracks()[0].onended = () => fail(`The ${device} was unplugged. Plug it in, and turn it on again.`);
      await devices[name].start(stream);
    }
  } catch (error) {
    if (error.name !== "AbortError") fail(explain(device, error));
  }
  if (!settings.get(name)) devices[name].stop();
}

/** The current source stays on screen until the new one has opened. */
async function play(opening) {
  const request = ++requests;
  try {
    const source = await opening;
    if (request !== requests) return source.close();
    notice = { until: 0 };
    player.show(source);
    source.recognize?.();
  } catch (error) {
    if (request === requests) tell(error.message);
  }
}

function openFile(file) {
  tell(`Opening ${file.name}…`, true, Infinity);
  play(Recording.open(file));
}

function goLive() {
  requests++;
  notice = { until: 0 };
  player.show(null);
}

/** `kind` is "daemon", "microphone" or "tab". */
async function listenTo(kind) {
  let [next, stream] = [daemon, null];
  try {
    if (kind !== "daemon") {
      stream = await (kind === "tab" ? openTab() : openMicrophone());
      next = Object.assign(new Capture(liveTranscript, stream, settings.get("fast") ? "fast" : "accurate"), { kind });
      await next.start();
    }
  } catch (error) {
    next.close?.();
    page.source.value = live.kind ?? "daemon";
    return tell(explain(kind, error));
  }
  live.close?.();
  for (const part of Object.values(tab)) part.stop();
  liveTranscript.settle();
  [live, daemon.isShown, page.source.value] = [next, next === daemon, kind];
  goLive();
  if (!stream) return settings.set("fast", daemon.mode === "fast");
  const [track] = stream.getAudioTracks();
  track.onended = () => listenTo("daemon").then(() => tell(kind === "tab" ? "The tab is no longer shared." : "The browser's microphone was unplugged."));
  if (kind !== "tab") return;
  tab.picture.start(stream).catch(() => {});
  // Where the browser has silenced the tab, its sound is played here, in step with the picture.
  if (track.getSettings().suppressLocalAudioPlayback) tab.sound.start(stream);
}

async function save(kind) {
  const { transcript, name } = player.source ?? live;
  if (!transcript.words.length) return tell("There are no words to save yet.", true);
  try {
    const text = kind === "txt" ? transcript.text : await transcript.subtitles(kind, player.source ? 0 : transcript.words[0].start);
    const href = URL.createObjectURL(new Blob([text], { type: "text/plain" }));
    Object.assign(document.createElement("a"), { href, download: `${name?.replace(/\.\w+$/, "") ?? "transcript"}.${kind}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    tell(error.message);
  }
}

function setMarkup(element, markup) {
  if (element.markup !== markup) element.innerHTML = element.markup = markup;
}

function drawFigure({ score, time }, hasPicture) {
  const seen = hasPicture && anchor.update();
  const face = seen || (hasPicture ? insetFace(page.picture.width, page.picture.height) : DRAWN_FACE);
  const options = { lead: settings.get("lead"), size: settings.get("size"), left: settings.get("left") };
  const figure = figureAt(score, time, face, !seen, options);
  // The picture must not slide away under a dragging pointer.
  stage.makeRoom(seen && !anchor.isMoving ? marginsFor(seen, page.picture.width, page.picture.height, options) : NO_MARGINS);
  const { handshape = "", placement = "", start = "" } = figure.cue ?? {};
  setMarkup(page.face, figure.face);
  setMarkup(page.hand, figure.hand);
  page.hand.setAttribute("transform", figure.transform);
  page.hand.style.opacity = figure.opacity;
  Object.assign(page.hand.dataset, { handshape, placement, start });
  legend.mark(figure.cue);
}

function drawSigns(source, hasPicture) {
  const fresh = pageTime() < notice.until ? notice : {};
  const problem = (fresh.isCalm ? null : fresh.text) ?? (fresh.until === Infinity ? null : source.problem);
  const waiting = source.isWaiting ? `Listening to the file… It is cued up to ${clockText(source.heard)}, and waits for the cues here.` : null;
  const text = problem ?? fresh.text ?? waiting ?? "";
  setText(page.sign, text);
  page.sign.hidden = !text;
  page.sign.classList.toggle("calm", !problem);
  setText(page.remark, (hasPicture ? anchor.notice : null) ?? source.notice ?? "");
  setText(page.state, source !== live ? "" : live.problem ? "Not listening" : "Listening");
  page.level.hidden = source !== live;
  page.level.value = live.level;
}

function draw() {
  requestAnimationFrame(draw);
  player.draw();
  const source = player.source ?? live;
  const hasPicture = stage.draw(source === live ? (live.kind === "tab" ? tab.picture : devices.camera).frameAt(live.captionTime) : source.media);
  drawFigure(source, hasPicture);
  captions.draw(source.transcript, source.captionTime ?? source.time, source === live);
  page.latest.hidden = captions.isFollowing;
  if (!page.timeline.hidden) drawTimeline(page.timeline, source.score.rows, source.time);
  drawSigns(source, hasPicture);
  for (const sound of [devices.sound, tab.sound]) sound.setDelay(live.delay);
}

page.open.onclick = () => page.file.click();
page.file.onchange = () => {
  if (page.file.files.length) openFile(page.file.files[0]);
  page.file.value = "";
};
page["go-live"].onclick = goLive;
page.latest.onclick = () => captions.follow();
page.source.onchange = () => {
  page.source.blur();
  listenTo(page.source.value);
};
page.practice.onsubmit = (event) => {
  event.preventDefault();
  play(Practice.open(page.sentence.value || page.sentence.placeholder));
};
for (const button of document.querySelectorAll("[data-save]")) button.onclick = () => save(button.dataset.save);
addEventListener("keydown", (event) => {
  const { key, target, shiftKey } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || target.matches("select, [type=text], [type=range]:not(#position)")) return;
  if ((!shiftKey && player.step(key)) || (target !== page.captions && anchor.nudge(key))) event.preventDefault();
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  if (event.dataTransfer.files.length) openFile(event.dataTransfer.files[0]);
});
draw();
