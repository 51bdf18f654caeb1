"""The real capture path: speech is played into a private PulseAudio server, and recorded from it through PortAudio."""

import json
import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import msgpack
import pytest
import soundfile
import zmq
from support import COMMAND, LIGHTS, WEATHER, audio, path, run

from streamrec import AudioError, subscribe
from streamrec.audio.microphone import Device, choose_device


@pytest.fixture
def pulse(sound_server):
    return sound_server()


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
        time.sleep(10)  # An idle machine catches up with a short stall, and loses nothing.
        daemon.send_signal(signal.SIGCONT)
        time.sleep(1.5)
        elapsed = time.monotonic() - first_played
        play(pulse, "weather")
        events = until(subscriber, b"final.mic")
        assert events[-1]["text"] == WEATHER
        assert max(event["overruns"] for event in events if event["type"] == "status") > 0
        assert events[-1]["words"][0]["start"] - first["words"][0]["start"] == pytest.approx(elapsed, abs=0.4)


def test_listen_rewrites_partials_beside_a_meter_and_outlasts_its_device(pulse, sound_server, spawn):
    terminal, screen = os.openpty()
    listen = spawn([*COMMAND, "listen", "--device", "PULSE"], env=pulse, stdout=screen, stderr=screen)

    def shown_until(text):
        shown, deadline = b"", time.monotonic() + 30
        while text.encode() not in shown:
            assert time.monotonic() < deadline and select.select([terminal], [], [], 20)[0], shown
            shown += os.read(terminal, 4096)
        return shown.split(b"\r\x1b[K")

    shown_until("......]")
    spawn(["paplay", "-d", "mic", path("lights")], env=pulse)
    assert any(
        b"###" in line and b"turn on" in line and b"kitchen" not in line for line in shown_until(LIGHTS + "\r\n")
    )
    subprocess.run(["pactl", "exit"], env=pulse)
    shown_until("stopped sending audio")
    sound_server()
    shown_until("is back")
    spawn(["paplay", "-d", "mic", path("weather")], env=pulse)
    shown_until(WEATHER + "\r\n")
    listen.send_signal(signal.SIGINT)
    assert listen.wait(10) == 0


def test_subscribers_hear_within_two_seconds_that_the_microphone_is_gone(pulse, sound_server, serve):
    events = subscribe(serve("--device", "pulse", env=pulse).publish, ["status", "final"], timeout=20)
    last_heard = next(events).audio_time
    subprocess.run(["pactl", "exit"], env=pulse)
    stopped = time.monotonic()
    next(event for event in events if event.state == "lost")
    assert time.monotonic() - stopped < 2
    sound_server()
    assert next(event for event in events if event.state == "listening").audio_time > last_heard + 1
    play(pulse, "weather")
    assert next(event for event in events if event.type == "final").text == WEATHER


@pytest.mark.parametrize(("gain", "code", "line"), [(1, 0, "ok  words"), (30, 1, "FIX clipping"), (0, 1, "Unmute")])
def test_the_doctor_says_what_to_do(pulse, spawn, tmp_path, gain, code, line):
    soundfile.write(tmp_path / "in.wav", (gain * audio(*["weather", 0.5] * 12)).clip(-1, 1), 16000)
    spawn(["paplay", "-d", "mic", tmp_path / "in.wav"], env=pulse)
    out, _ = run("doctor", "--device", "pulse", "--seconds", 3, env=pulse, code=code)
    assert "ok  model" in out and line in out


def test_repairs_are_recorded_as_a_corpus(pulse, spawn, tmp_path):
    tool = [sys.executable, Path(__file__).parents[2] / "tools/data/record_repairs.py", tmp_path / "mine"]
    recorder = spawn([*tool, "--pairs", 1, "--device", "pulse"], env=pulse, stdout=subprocess.PIPE, text=True)
    for prompt, name in ("Say: ", "weather"), ("Please repeat: ", "lights"):
        assert prompt in recorder.stdout.readline()
        time.sleep(0.5)
        play(pulse, name)
    assert recorder.wait(20) == 0
    takes = [json.loads(line) for line in (tmp_path / "mine/manifest.jsonl").read_text().splitlines()]
    assert [take["style"] for take in takes] == ["normal", "hyper"] and takes[0]["text"] == takes[1]["text"]
    assert run("transcribe", tmp_path / "mine" / takes[1]["audio_filepath"])[0].strip() == LIGHTS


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
