import { Client } from "./streamrec.js";

const element = (id) => document.getElementById(id);
const written = (words) => words.map((word) => word.written).filter(Boolean).join(" ");
let client = null;
/** The last line, while its turn may go on. */
let current = null;

function showPartial({ words, committed }) {
  element("committed").textContent = written(words.slice(0, committed));
  element("tentative").textContent = written(words.slice(committed));
}

function newLine() {
  const line = element("finals").appendChild(document.createElement("li"));
  queueMicrotask(() => line.scrollIntoView({ block: "nearest" }));
  return line;
}

function write(line, words) {
  line.words = words;
  line.textContent = (words[0].speaker ? `[${words[0].speaker}] ` : "") + written(words);
}

/** Gives the open line's last word this form. */
function setLastWord(text) {
  current.words.at(-1).written = text;
  write(current, current.words);
}

function showFinal(final) {
  showPartial({ words: [], committed: 0 });
  if (final.unclear || (final.rejected && final.alternatives.length)) {
    current = null;
    newLine().textContent = final.unclear ? "[unclear]" : "(not understood)";
  }
  if (final.rejected) return;
  if (final.junction && current) {
    setLastWord(final.junction[0]);
    final.words[0].written = final.junction[1];
  }
  if (!final.junction || /\p{Sentence_Terminal}$/u.test(final.junction[0])) current = null;
  for (const word of final.words.filter((each) => each.written)) {
    if (!current || current.words[0].speaker !== word.speaker) current = Object.assign(newLine(), { words: [] });
    write(current, [...current.words, word]);
  }
  const slots = Object.entries({ ...final.slots, ...final.values });
  const notes = slots.map(([name, value]) => `${name}=${typeof value === "string" ? value : JSON.stringify(value)}`);
  for (const note of final.intent ? [...notes, `(${final.intent})`] : notes) {
    current?.appendChild(document.createElement("code")).append(note);
  }
}

function showTurn({ state, words }) {
  const last = words.findLast((word) => word.written);
  const shown = current?.words.at(-1);
  if (state === "ended" && last && last.start === shown?.start && last.written !== shown.written) setLastWord(last.written);
}

function showState(message) {
  element("listen").textContent = client ? "Stop" : "Listen";
  element("status").textContent = message;
}

async function start() {
  const own = (client = await Client.connect({ key: element("key").value.trim() }));
  own.on("partial", showPartial).on("final", showFinal).on("turn", showTurn);
  own.on("error", ({ message }) => showState(message)).on("notice", ({ message }) => showState(message));
  own.on("close", ({ message }) => client === own && end(message));
  const grammar = element("grammar").value.trim();
  await own.listen(grammar ? { grammar } : { emit: ["words", "turns"], eagerness: "low" });
  showState("Listening.");
}

function end(message) {
  client?.close();
  client = null;
  showState(message);
}

element("listen").onclick = async ({ target }) => {
  target.disabled = true;
  try {
    await (client ? client.stop().then(() => end("Stopped.")) : start());
  } catch (error) {
    end(error.name === "NotAllowedError" ? "Allow this page to use the microphone, then try again." : error.message);
  }
  target.disabled = false;
  target.focus();
};
