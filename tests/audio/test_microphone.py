"""The real capture path: speech is played into a private PulseAudio server, and recorded from it through PortAudio."""

import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time

import msgpack
import pytest
import zmq
from support import COMMAND, LIGHTS, WEATHER, path, run

from streamrec import AudioError
from streamrec.audio.microphone import Device, choose_device


@pytest.fixture
def pulse():
    """The environment of a sound server whose default source hears what is played."""
    if not shutil.which("pulseaudio") and not os.environ.get("CI"):
        pytest.skip("needs pulseaudio, pulseaudio-utils, libasound2-plugins and libportaudio2")
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "XDG_RUNTIME_DIR": folder,
            "HOME": folder,
            "PULSE_SERVER": f"unix:{folder}/pulse/native",
        }
        modules = ["-L", "module-native-protocol-unix", "-L", "module-null-sink sink_name=mic norewinds=1"]
        with subprocess.Popen(
            ["pulseaudio", "-n", "--exit-idle-time=-1", *modules], env=environment, stderr=subprocess.DEVNULL
        ) as server:
            for _ in range(100):
                if not subprocess.run(
                    ["pactl", "set-default-source", "mic.monitor"], env=environment, capture_output=True
                ).returncode:
                    break
                time.sleep(0.1)
            yield environment
            server.terminate()


def play(environment, name):
    subprocess.run(["paplay", "-d", "mic", path(name)], env=environment, check=True)


def until(subscriber, topic):
    events = []
    while subscriber.poll(20_000):
        name, payload = subscriber.recv_multipart()
        events.append(msgpack.unpackb(payload))
        if name == topic:
            return events
    raise AssertionError(f"no {topic} after {events}")


def test_serve_publishes_the_microphone_and_survives_an_overrun(pulse, serve):
    daemon = serve("--device", "pulse", env=pulse)
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.connect(daemon.publish)
        subscriber.subscribe("")
        until(subscriber, b"status.mic")
        first_played = time.monotonic()
        play(pulse, "weather")
        events = until(subscriber, b"final.mic")
        first = events[-1]
        assert first["text"] == WEATHER
        assert sum(event["type"] == "partial" for event in events) > 3
        assert max(event["level"] for event in events if event["type"] == "status") > -40

        daemon.send_signal(signal.SIGSTOP)
        time.sleep(7)
        daemon.send_signal(signal.SIGCONT)
        time.sleep(1.5)
        elapsed = time.monotonic() - first_played
        play(pulse, "weather")
        events = until(subscriber, b"final.mic")
        assert events[-1]["text"] == WEATHER
        assert max(event["overruns"] for event in events if event["type"] == "status") > 0
        assert events[-1]["words"][0]["start"] - first["words"][0]["start"] == pytest.approx(elapsed, abs=0.4)


def test_listen_rewrites_partials_beside_a_meter(pulse):
    terminal, screen = os.openpty()
    with subprocess.Popen(
        [*COMMAND, "listen", "--device", "PULSE"], env=pulse, stdout=subprocess.PIPE, stderr=screen
    ) as listen:
        shown = b""
        while b"[..." not in shown:
            assert select.select([terminal], [], [], 20)[0], shown
            shown += os.read(terminal, 4096)
        play(pulse, "lights")
        assert listen.stdout.readline().decode() == LIGHTS + "\n"
        listen.send_signal(signal.SIGINT)
    while select.select([terminal], [], [], 0)[0]:
        shown += os.read(terminal, 4096)
    os.close(terminal)
    os.close(screen)
    assert listen.returncode == 0
    assert any(b"###" in line and b"turn on" in line and b"kitchen" not in line for line in shown.split(b"\r\x1b[K"))


def test_devices_are_listed_and_a_wrong_one_is_named(pulse):
    assert "pulse" in run("devices", env=pulse)[0]
    assert "(pulse)" in run("listen", "--device", "no such", env=pulse, code=1)[1]


def test_missing_portaudio_is_explained():
    script = "import ctypes.util; ctypes.util.find_library = lambda name: None; import streamrec.__main__"
    if sys.platform != "linux":
        pytest.skip("elsewhere sounddevice brings its own PortAudio")
    done = subprocess.run([sys.executable, "-c", script, "listen"], capture_output=True, text=True)
    assert (done.returncode, "apt install libportaudio2" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_choice_by_number_name_or_part():
    devices = [
        Device(1, "USB Mic 2", 1, 48000, False),
        Device(2, "USB Camera", 2, 44100, True),
        Device(5, "usb", 2, 8000, False),
    ]
    assert [choose_device(devices, wanted).number for wanted in (None, "2", "mic", "USB")] == [2, 2, 1, 5]
    with pytest.raises(AudioError, match="Several"):
        choose_device(devices, "us")
