"""Live speech on the page: from the daemon's microphone, the browser's, and a shared tab."""

import base64
import os
import re
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect
from readers import HESITANT, final, hesitant
from support import audio, path, pcm

from streamrec.events import SpeakersMerged, SpeechStart

# Stands in for the camera, with the wall clock's milliseconds as bars along the top.
FAKE_CAMERA = """
window.filmed = () => {
  const pen = Object.assign(document.createElement("canvas"), {width: 640, height: 480}).getContext("2d");
  setInterval(() => {
    const now = Date.now() % 2 ** 20;
    for (let bit = 0; bit < 20; bit++) {
      pen.fillStyle = now >> bit & 1 ? "#fff" : "#000";
      pen.fillRect(32 * bit, 0, 32, 16);
    }
  }, 33);
  return pen.canvas.captureStream();
};
navigator.mediaDevices.getUserMedia = async () => filmed();
"""
# Stands in for the browser's microphone and a shared tab. `say` plays a recording into them.
FAKE_CAPTURE = """() => {
  const context = new AudioContext(), output = context.createMediaStreamDestination();
  navigator.mediaDevices.getUserMedia = async () => output.stream.clone();
  navigator.mediaDevices.getDisplayMedia = async () =>
    window.shared = new MediaStream([...output.stream.clone().getTracks(), ...filmed().getTracks()]);
  window.say = async (flac) => {
    const buffer = await context.decodeAudioData(Uint8Array.from(atob(flac), c => c.charCodeAt(0)).buffer);
    const source = new AudioBufferSourceNode(context, {buffer});
    source.connect(output);
    source.start();
  };
}"""
# Notes each cue as the hand arrives, with the clock in the picture at that moment and the digits that are drawn.
WATCH_HAND = """
() => {
  window.seen = [];
  const hand = document.getElementById("hand"), pen = document.getElementById("picture").getContext("2d");
  new MutationObserver(() => {
    const {start, handshape, placement} = hand.dataset;
    if (!start || seen.at(-1)?.start === +start) return;
    const bars = pen.getImageData(0, 10, 960, 1).data;
    let clock = 0;
    for (let bit = 0; bit < 20; bit++) clock += (bars[4 * (48 * bit + 24)] > 128) << bit;
    const digits = [...hand.querySelectorAll("[data-digit]")].filter(digit => digit.firstChild.getBBox().height > 65);
    const initials = digits.map(digit => digit.dataset.digit[0]).sort().join("");
    seen.push({start: +start, handshape: +handshape, placement, clock, digits: initials});
  }).observe(hand, {attributeFilter: ["data-start"]});
}
"""
EXTENDED = {1: "i", 2: "im", 3: "lmr", 4: "ilmr", 5: "ilmrt", 6: "it", 7: "imt", 8: "im"}
# Notes where each settled word lies in the text, after every change.
WATCH_WORDS = """() => {
  window.places = [];
  const box = document.getElementById("captions");
  new MutationObserver(() => box.querySelectorAll(".committed").forEach((span, index) =>
    (places[index] ??= new Set()).add(`${span.offsetLeft} ${span.offsetTop}`)
  )).observe(box, {subtree: true, childList: true, attributes: true});
}"""


def speak(daemon, wave):
    """Feeds the daemon's standard input in real time, and returns the wall time of the first sample."""
    started = time.time()
    for start in range(0, len(wave), 320):
        time.sleep(max(started + (start + 320) / 16000 - time.time(), 0))
        os.write(daemon.stdin.fileno(), pcm(wave[start : start + 320]))
    return started


def test_each_cue_meets_its_lips_on_the_delayed_video(page, cue, piped):
    daemon = piped()
    page.add_init_script(FAKE_CAMERA)
    page.goto(cue(control=daemon.control).address)
    page.keyboard.press("c")
    page.keyboard.press("f")
    page.evaluate(WATCH_HAND)
    page.evaluate(WATCH_WORDS)
    with ThreadPoolExecutor(1) as pool:
        speaking = pool.submit(speak, daemon, audio(3, "story", 3))
        expect(page.locator("#sign")).to_be_hidden()
        expect(page.locator("#state")).to_have_text("Listening")
        expect(page.locator("#captions")).to_contain_text("home to his wife")
        started = speaking.result()
    seen = page.evaluate("seen")
    offsets = [each["start"] - (each["clock"] - started * 1000) % 2**20 / 1000 for each in seen]
    print(f"{len(seen)} cues, ahead of their lips by {statistics.quantiles(offsets, n=10)} s (deciles)")
    assert 0.04 < statistics.median(offsets) < 0.16
    assert sum(offset > -0.033 for offset in offsets) > 0.85 * len(seen) > 20
    assert sum(each["digits"] == EXTENDED[each["handshape"]] for each in seen) > 0.7 * len(seen)
    moves = page.evaluate("places.map(own => own.size - 1)")
    assert len(moves) > 20 and not any(moves)


def test_captions_keep_their_place_and_show_their_doubt(page, cue):
    page.goto(cue().address)
    script = """async () => {
      const [{Captions}, {Transcript}] = [await import("./captions.js"), await import("./transcript.js")];
      const box = document.getElementById("captions").cloneNode(), transcript = new Transcript(), shown = [];
      document.getElementById("captions").replaceWith(box);
      const captions = new Captions(box, () => {});
      const word = (written, start, confidence = 1) => ({word: "w", written, start, end: start + 0.2, confidence});
      const first = [word("It's", 0), word("$1.50,", 0.2, 0.3), word("", 0.4)];
      for (const event of [
        {type: "partial", committed: 2, words: [...first, word("the", 0.6)]},
        {type: "final", words: [...first, word("then.", 0.6), word("Yes", 2)]},
      ]) {
        transcript.add({utterance: 0, ...event});
        captions.draw(transcript, 9, true);
        shown.push([...box.querySelectorAll("p")].map(p => [...p.children].map(s => s.textContent + s.className)));
        if (shown.length === 1) getSelection().selectAllChildren(box.querySelector("span"));
      }
      return [...shown, String(getSelection()).trim(), transcript.text];
    }"""
    partial, final, selected, text = page.evaluate(script)
    assert partial == [["It's committed", "$1.50, committed doubtful", "tentative", "the tentative"]]
    assert final == [[*partial[0][:2], "committed", "then. committed"], ["Yes committed"]]
    assert (selected, text) == ("It's", "It's $1.50, then.\nYes\n")


@pytest.mark.parametrize("source", ["microphone", "tab"])
def test_the_browser_can_be_the_source(page, cue, source):
    page.add_init_script(FAKE_CAMERA)
    page.goto(cue().address)
    page.keyboard.press("f")
    page.evaluate(FAKE_CAPTURE)
    page.evaluate(WATCH_HAND)
    page.select_option("#source", source)
    expect(page.locator("#state")).to_have_text("Listening")
    page.evaluate("flac => say(flac)", base64.b64encode(path("weather").read_bytes()).decode())
    expect(page.locator("#captions")).to_contain_text("in the morning")
    page.wait_for_function("() => seen.length > 5")
    expect(page.locator("#picture")).to_be_visible(visible=source == "tab")
    if source == "tab":
        page.evaluate("shared.getAudioTracks()[0].dispatchEvent(new Event('ended'))")
        expect(page.locator("#sign")).to_contain_text("no longer shared")
        expect(page.locator("#source")).to_have_value("daemon")
        expect(page.locator("#captions")).to_contain_text("in the morning")


def test_it_says_what_is_gone_and_reconnects(page, cue, piped, tmp_path):
    def recovers(daemon, news=None):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(speak, daemon, audio(4, "weather", 1))
            expect(sign).to_contain_text(news) if news else expect(sign).to_be_hidden()
            expect(page.locator("#hand")).to_have_attribute("data-handshape", re.compile(r"\d"))

    address, sign = ("--control", f"ipc://{tmp_path}/c"), page.locator("#sign")
    daemon = piped(*address)
    display = cue()
    page.goto(display.address)
    daemon.stdin.close()
    daemon.stdin = None
    expect(sign).to_contain_text("No microphone")
    daemon.kill()
    expect(sign).to_contain_text("recognizer is not running")
    daemon = piped(*address)
    recovers(daemon)
    page.evaluate(
        "new MutationObserver(() => signs.push(sign.textContent)).observe(sign, {childList: true}); window.signs = []"
    )
    daemon.terminate()
    expect(sign).to_contain_text("recognizer is not running")
    assert "microphone" not in str(page.evaluate("signs"))
    daemon.wait(30)
    daemon = piped(*address)
    recovers(daemon, "seconds were missed")
    expect(page.locator("#captions")).to_contain_text(re.compile("weather.*weather"))
    with page.expect_download() as saving:
        page.click("[data-save=srt]")
    assert re.fullmatch(r"1\n00:00:00,000 --> .*weather.*\n2\n.*weather.*", saving.value.path().read_text(), re.DOTALL)
    display.terminate()
    assert display.wait(20) == 0
    expect(sign).to_contain_text("server is gone")
    cue(port=display.port)
    page.wait_for_function("() => !sign.textContent.includes('server')")
    page.keyboard.press("m")
    recovers(daemon)
    expect(page.locator("[name=fast]")).to_be_checked()


def test_captions_have_whole_sentences_and_speakers(page, cue):
    page.goto(cue().address)
    call = [final("1: Who? 2: *Anna *Berg.", 12, 4), final("3: Yes.", 15, 5), SpeakersMerged("3", "2")]
    unclear = [SpeechStart(6, 20), final("", number=6, unclear=True, audio_time=21)]
    script = """async (events) => {
      const [{Captions}, {Transcript}] = [await import("./captions.js"), await import("./transcript.js")];
      const box = document.getElementById("captions").cloneNode(), transcript = new Transcript();
      document.getElementById("captions").replaceWith(box);
      const captions = new Captions(box, () => {});
      for (const event of events) {
        transcript.add(event);
        captions.draw(transcript, 99, true);
      }
      const shown = [...box.querySelectorAll("p")].map(p => p.textContent.trim());
      return [shown, transcript.text, await transcript.subtitles("srt", 0)];
    }"""
    shown, text, subtitles = page.evaluate(script, [event.to_dict() for event in (*hesitant(), *call, *unclear)])
    lines = [*HESITANT, "[1] Who?", "[2] [overlapping] Anna Berg.", "[2] Yes.", "[unclear]"]
    assert shown == text.splitlines() == lines
    assert " ".join(" ".join(block.split("\n")[2:]) for block in subtitles.strip().split("\n\n")) == " ".join(lines)
