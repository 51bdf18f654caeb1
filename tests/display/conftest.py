import io
import os
import re
import shutil
import subprocess

import pytest
from PIL import Image
from playwright.sync_api import expect
from support import CACHES, COMMAND

from streamrec.display.face_models import FACES
from streamrec.display.figure import Figure

expect.set_options(timeout=60_000)


@pytest.fixture
def page(browser):
    """Any error on the page, and any request that leaves it, fails the test."""
    faults = []
    with browser.new_context(viewport={"width": 1100, "height": 700}) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda request: re.match(r"(blob:)?http://127\.0\.0\.1:", request.url) or faults.append(request.url),
        )
        yield page
    assert faults == []


@pytest.fixture
def cue(spawn, tmp_path):
    """Starts `streamrec cue`. Unless it is given a daemon, it starts its own, which finds no microphone."""

    def start(*options, control=f"ipc://{tmp_path}/c", port=0):
        own = "--publish", "tcp://127.0.0.1:*", "--device", "no such device"
        command = [*COMMAND, "cue", "--no-browser", "--port", port, "--control", control, *own, *options]
        process = spawn(command, stderr=subprocess.PIPE, text=True)
        process.address = next(line for line in process.stderr if line.startswith("Ready")).split()[2]
        process.port = int(process.address.strip("/").rpartition(":")[2])
        return process

    return start


@pytest.fixture
def piped(serve):
    """A daemon whose own stream is what the test writes to it."""

    def start(*options):
        reader, writer = os.pipe()
        os.write(writer, bytes(32))
        daemon = serve("--input", "-", *options, stdin=reader)
        os.close(reader)
        daemon.stdin = open(writer, "wb")  # noqa: SIM115
        return daemon

    return start


@pytest.fixture
def faces(monkeypatch):
    """Puts the face models on the machine. Only CI downloads them; elsewhere the user's copy serves."""
    monkeypatch.setenv("STREAMREC_CACHE", os.environ["STREAMREC_USERS_CACHE"])
    if os.environ.get("CI"):
        monkeypatch.setenv("STREAMREC_CACHE", str(CACHES / "with-faces"))
        FACES.get()
        return
    if not FACES.is_installed():
        pytest.skip("needs `streamrec models get faces`")
    theirs = FACES.folder
    monkeypatch.setenv("STREAMREC_CACHE", str(CACHES / "with-faces"))
    if not FACES.is_installed():
        shutil.copytree(theirs, FACES.folder, dirs_exist_ok=True)


@pytest.fixture(scope="session")
def portrait():
    """The page's drawn face, 640 by 480: its mouth is at (320, 257), and it is 180 wide."""
    figure, image = Figure([]), Image.new("RGB", (960, 720), "#789")
    figure.draw(image, figure.at(0, None, None))
    return image.resize((640, 480))


@pytest.fixture(scope="session")
def portrait_png(portrait):
    portrait.save(file := io.BytesIO(), "png")
    return file.getvalue()
