import os
import re
import shutil
import subprocess
import tempfile
import time

import pytest
import zmq
from hypothesis import settings
from playwright.sync_api import sync_playwright
from support import CACHES, CHROMIUM, COMMAND

from streamrec import Model
from streamrec.whisper import cache
from streamrec.whisper.quality import WHISPERS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
USERS_CACHE = os.environ.setdefault("STREAMREC_USERS_CACHE", os.environ.get("STREAMREC_CACHE", ""))
# With the user's own cache, the quality `auto` would depend on what they have downloaded.
os.environ["STREAMREC_CACHE"] = str(CACHES / "without-good")


@pytest.fixture(scope="session")
def model():
    return Model.load()


@pytest.fixture
def whisper(monkeypatch):
    """Puts `good` on the machine. Only CI downloads it; elsewhere the user's copy serves, if there is one."""
    monkeypatch.delenv("STREAMREC_CACHE")
    if USERS_CACHE:
        monkeypatch.setenv("STREAMREC_CACHE", USERS_CACHE)
    if os.environ.get("CI"):
        monkeypatch.setenv("STREAMREC_CACHE", str(CACHES / "with-good"))
    elif not cache.is_installed(WHISPERS["good"]):
        pytest.skip("needs `streamrec models get good`")
    return cache.load(WHISPERS["good"], may_download=bool(os.environ.get("CI")))


@pytest.fixture
def best(monkeypatch):
    """In the user's own cache, where CI's accuracy check wants it too."""
    monkeypatch.setenv("STREAMREC_CACHE", USERS_CACHE)
    if not os.environ.get("CI") and not cache.is_installed(WHISPERS["best"]):
        pytest.skip("needs `streamrec models get best`")
    return cache.load(WHISPERS["best"], may_download=True)


@pytest.fixture
def helper_model(whisper):
    """Puts a small pinned model beside `good`, in the same way."""

    def get(pinned):
        if not os.environ.get("CI") and not pinned.is_installed():
            pytest.skip(f"needs `streamrec models get {pinned.name}`")
        pinned.get()

    return get


@pytest.fixture(autouse=True)
def profiles(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMREC_PROFILES", str(tmp_path / "profiles"))
    return tmp_path / "profiles"


@pytest.fixture
def spawn():
    """Like Popen, but the process cannot outlive the test."""
    started = []

    def start(command, **options):
        started.append(subprocess.Popen(list(map(str, command)), **options))
        return started[-1]

    yield start
    for process in reversed(started):
        process.kill()
        assert "Traceback" not in str(process.communicate()[1])


@pytest.fixture
def serve(spawn):
    """Starts `streamrec serve` on free loopback ports. The process gets its addresses, like `control`."""

    def start(*options, may_log_first=False, **popen):
        ports = ("--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*")
        process = spawn([*COMMAND, "serve", *ports, *options], stderr=subprocess.PIPE, text=True, **popen)
        process.log = line = process.stderr.readline()
        while may_log_first and line and "Ready" not in line:
            process.log += (line := process.stderr.readline())
        assert "Ready" in line, process.log
        for name, address in re.findall(r"(\w+) on (\w+://[^\s,\"]+)", line):
            setattr(process, name.replace("publishing", "publish"), address)
        return process

    return start


@pytest.fixture
def sound_server(spawn):
    """Starts a server whose default source hears what is played, and returns the environment that leads to it."""
    if not shutil.which("pulseaudio") and not os.environ.get("CI"):
        pytest.skip("needs pulseaudio, pulseaudio-utils, libasound2-plugins and libportaudio2")

    def start():
        address = {"XDG_RUNTIME_DIR": folder, "HOME": folder, "PULSE_SERVER": f"unix:{folder}/pulse/native"}
        environment = os.environ | address
        modules = ["-L", "module-native-protocol-unix", "-L", "module-null-sink sink_name=mic norewinds=1"]
        spawn(["pulseaudio", "-n", "--exit-idle-time=-1", *modules], env=environment, stderr=subprocess.DEVNULL)
        choose = ["pactl", "set-default-source", "mic.monitor"]
        while subprocess.run(choose, env=environment, capture_output=True).returncode:
            time.sleep(0.1)
        return environment

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield start


@pytest.fixture
def connect():
    context = zmq.Context()

    def make(endpoint, kind=zmq.DEALER):
        socket = context.socket(kind)
        socket.rcvtimeo = 30_000
        socket.connect(endpoint)
        return socket

    yield make
    context.destroy(0)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    flags = "disable-gpu disable-quic use-fake-device-for-media-stream use-fake-ui-for-media-stream"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[f"--{flag}" for flag in flags.split()])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI only the processor may cause a skip, or a missing tool or data set would go unnoticed."""
    report = yield
    if report.skipped and os.environ.get("CI") and "AVX2" not in report.longrepr[2]:
        report.outcome, report.longrepr = "failed", f"CI may skip no test. {report.longrepr[2]}"
    return report
