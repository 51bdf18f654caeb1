"""The face tracker, on the page's own drawn face: alone, on the page, and in an exported video."""

import base64
import re
import subprocess
import sys

import av
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from support import audio, hear, of_type, path, run

from streamrec import Config, ModelError
from streamrec.audio.files import read_mono
from streamrec.display.face_models import FACES
from streamrec.display.tracker import Tracker

MOUTH, WIDTH = np.array([320, 257]), 180
FAKE_CAMERA = """(png) => {
  window.head = {x: 0, y: 0};
  navigator.mediaDevices.getUserMedia = async () => {
    const pen = Object.assign(document.createElement("canvas"), {width: 640, height: 480}).getContext("2d");
    const image = Object.assign(new Image(), {src: `data:image/png;base64,${png}`});
    setInterval(() => {
      pen.fillStyle = "#789"; pen.fillRect(0, 0, 640, 480);
      pen.drawImage(image, head.x, head.y);
    }, 100);
    return pen.canvas.captureStream();
  };
}"""


def test_it_follows_a_face_that_is_moved_scaled_tilted_dark_or_grey(faces, portrait):
    tracker, small = Tracker(), Image.new("RGB", (640, 480))
    small.paste(portrait.resize((256, 192)), (350, 30))
    first = tracker.follow(portrait)
    assert first.left[0] < -0.1 < 0.1 < first.right[0] and 0.15 < first.chin[1] < 0.35 < 0.5 < first.throat[1] < 0.7
    for image, mouth, zoom, tilt in (
        (portrait, MOUTH, 1, 0),
        (portrait.rotate(0, translate=(150, 40)), np.add(MOUTH, (150, 40)), 1, 0),
        (small, MOUTH * 0.4 + (350, 30), 0.4, 0),
        (portrait.rotate(-25, center=MOUTH.tolist()), MOUTH, 1, 25),
        (portrait.point(lambda level: level // 5), MOUTH, 1, 0),
        (portrait.convert("L").convert("RGB"), MOUTH, 1, 0),
    ):
        face = tracker.follow(image)
        assert face[:2] == pytest.approx(mouth, abs=0.06 * zoom * WIDTH)
        assert face.width == pytest.approx(zoom * WIDTH, rel=0.15) and face.tilt == pytest.approx(tilt, abs=5)
    noise = np.random.default_rng(0).integers(256, size=(480, 640, 3), dtype=np.uint8)
    for image in Image.new("RGB", (640, 480), "#c68f68"), Image.fromarray(noise), Image.new("RGB", (1, 1)):
        assert tracker.follow(image) is None


def test_a_damaged_download_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("STREAMREC_CACHE", str(tmp_path))
    FACES.folder.mkdir()
    (FACES.folder / "mediapipe-0.whl").write_bytes(b"cut short")
    with pytest.raises(ModelError, match="put a wheel of mediapipe"):
        Tracker()


def mouth(page):
    return [float(number) for number in re.findall(r"[\d.]+", page.get_attribute("#hand", "transform"))[:2]]


def test_the_hand_follows_the_face_until_the_anchor_is_placed(faces, page, cue, portrait_png):
    page.add_init_script(f"({FAKE_CAMERA})('{base64.b64encode(portrait_png).decode()}')")
    page.goto(cue().address)
    page.evaluate("Object.assign(head, {x: 100, y: 150})")
    page.keyboard.press("c")
    page.wait_for_function("() => Math.abs(anchor.transform.baseVal[0]?.matrix.e - 630) < 15")
    assert mouth(page) == pytest.approx(1.5 * np.add(MOUTH, (100, 150)), abs=20)
    # The throat is at the foot of the picture, so the picture makes room for the hand.
    page.wait_for_function("() => overlay.viewBox.baseVal.height > 850")
    page.wait_for_function("() => picture.getBoundingClientRect().bottom < stage.getBoundingClientRect().bottom - 70")
    page.evaluate("head.x = 2000")
    expect(page.locator("#remark")).to_contain_text("No face is seen")
    page.mouse.click(250, 250)
    expect(page.locator("[name=follow]")).not_to_be_checked()
    expect(page.locator("#remark")).to_be_empty()
    x, y = mouth(page)
    page.keyboard.press("ArrowDown")
    page.reload()
    expect(page.locator("#picture")).to_be_visible()
    assert x < 400 and mouth(page) == pytest.approx([x, y + 12], abs=0.1)


def film(file, image, wave):
    with av.open(str(file), "w") as output:
        picture, sound = output.add_stream("mpeg4", 25), output.add_stream("flac", 16000, layout="mono")
        picture.width, picture.height, picture.bit_rate = *image.size, 2_000_000
        for _ in range(len(wave) // 640):
            output.mux(picture.encode(av.VideoFrame.from_image(image)))
        frame = av.AudioFrame.from_ndarray(wave[None], "flt", "mono")
        frame.sample_rate, frame.pts = 16000, 0
        output.mux([*sound.encode(frame), *sound.encode(None), *picture.encode(None)])


def frames_of(file):
    with av.open(str(file)) as container:
        return [frame.to_ndarray(format="rgb24").astype(int) for frame in container.decode(video=0)]


def hand_in(frame):
    """The x and y of the pixels that have its colour, but for strays."""
    mask = abs(frame - (0xFF, 0xD9, 0xB3)).max(axis=2) < 14
    return np.argwhere(mask & np.roll(mask, 3, 0) & np.roll(mask, 3, 1))[:, ::-1]


def test_an_exported_video_has_its_hand_captions_and_sound(faces, portrait, model, tmp_path):
    wave, video, out = audio(0.5, "weather"), tmp_path / "talk.mkv", tmp_path / "cued.mp4"
    film(video, portrait.crop((0, 0, 640, 340)), wave)
    cues = of_type(hear(model, wave, config=Config(emit=("words", "cues")).replace(labels={"mode": "file"})), "cue")
    assert f"with {len(cues)} cues" in run("cue", video, "--out", out)[1]
    frames, sound = frames_of(out), read_mono(out)
    assert len(frames) == pytest.approx(len(wave) / 640, abs=1) and np.corrcoef(sound[: len(wave)], wave)[0, 1] > 0.9
    assert len(hand_in(frames[0])) < 20 and (frames[0][-40:] < 40).all() and (frames[30][-60:] > 200).sum() > 1000
    for placement, place in ("mouth", (-0.17, 0)), ("chin", (0, 0.24)), ("throat", (0, 0.56)):
        hands = [hand_in(frames[int(25 * (cue.start - 0.06))]) for cue in cues if cue.placement == placement]
        hands = [hand for hand in hands if len(hand) > 1500]
        tips = [hand[(hand @ (1, -0.4)).argmax()] for hand in hands]
        assert min(np.linalg.norm(tip - MOUTH - WIDTH * np.array(place)) for tip in tips) < 0.12 * WIDTH


def test_an_export_with_no_face_or_no_picture(faces, tmp_path):
    film(video := tmp_path / "wall.mkv", Image.new("RGB", (320, 240), "#c68f68"), audio("yes"))
    assert "No face was seen" in run("cue", video, "--out", tmp_path / "wall.WEBM")[1]
    run("cue", path("yes"), "--out", tmp_path / "yes.mkv", "--left-hand")
    assert max(map(hand_in, frames_of(tmp_path / "yes.mkv")[::4]), key=len)[:, 0].mean() > 550


def test_a_bad_export_leaves_nothing(tmp_path):
    (notes := tmp_path / "notes.mp4").write_text("no video")
    assert "End its name in .mp4" in run("cue", path("yes"), "--out", tmp_path / "out.gif", code=1)[1]
    assert "is the recording itself" in run("cue", notes, "--out", notes, code=1)[1]
    assert "notes.mp4" in run("cue", notes, "--out", tmp_path / "out.mp4", code=1)[1]
    without = "import sys; sys.modules['PIL'] = None; from streamrec._entry import main; main()"
    command = [sys.executable, "-c", without, "cue", path("yes"), "--out", tmp_path / "out.mp4"]
    assert "pip install '.[display]'" in subprocess.run(command, capture_output=True, text=True).stderr
    assert list(tmp_path.iterdir()) == [notes]
