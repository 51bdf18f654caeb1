"""Unplugging and replugging, with a stand-in for PortAudio: a real sound server shows it only one device."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from streamrec.audio import microphone
from streamrec.audio.microphone import Microphone
from streamrec.audio.source import Gap

LAPTOP, CAMERA = ("Laptop: Analog (hw:0,0)", 2, 44100), ("Camera: USB Audio (hw:2,0)", 2, 48000)


def headset(card, channels=1, rate=48000):
    return f"Headset: USB Audio (hw:{card},0)", channels, rate


class PortAudio:
    """Each stream gives one second of a constant, and then stalls as if unplugged."""

    PortAudioError, default = RuntimeError, SimpleNamespace(device=(0, 0))

    def __init__(self):
        self.devices, self.opened = [], []
        self._initialize = self._terminate = lambda: None

    def query_devices(self):
        keys = "index", "name", "max_input_channels", "default_samplerate"
        return [dict(zip(keys, (number, *device), strict=True)) for number, device in enumerate(self.devices)]

    def RawInputStream(self, rate, size, number, channels, dtype, callback):
        if (channels, rate) != self.devices[number][1:]:
            raise self.PortAudioError("Invalid number of channels or sample rate")
        self.opened.append(self.devices[number])
        frames, status = np.full((rate, channels), 0.25, dtype), SimpleNamespace(input_overflow=False)
        return SimpleNamespace(start=lambda: callback(frames, rate, None, status), close=lambda: None)


@pytest.fixture
def portaudio(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", fake := PortAudio())
    monkeypatch.setattr(microphone, "_WAIT_SECONDS", 0)
    monkeypatch.setattr(microphone, "_RETRY_SECONDS", 0)
    return fake


def heard(blocks):
    """The frames until the device has been looked for three times in vain, or is lost again."""
    frames, gaps = [], 0
    for block in blocks:
        if not isinstance(block, Gap):
            frames.append(block)
        elif frames or (gaps := gaps + 1) == 3:
            return np.concatenate(frames) if frames else None


@pytest.mark.parametrize("wanted", ["1", "headset", headset(1)[0]])
@pytest.mark.parametrize("returned", [headset(3), headset(3, channels=2, rate=16000)])
def test_it_is_found_by_name_and_never_by_number(portaudio, wanted, returned):
    portaudio.devices = [LAPTOP, headset(1), CAMERA]
    blocks = Microphone(wanted).blocks()
    assert heard(blocks).shape == (48000, 1)
    portaudio.devices = [LAPTOP, CAMERA]
    assert heard(blocks) is None
    portaudio.devices = [LAPTOP, CAMERA, returned]
    frames = heard(blocks)
    assert portaudio.opened == [headset(1), returned]
    assert frames.shape[1] == 1 and len(frames) == pytest.approx(48000, rel=0.06)
    assert np.median(frames) == pytest.approx(0.25, abs=1e-3)


def test_its_twin_does_not_take_its_place(portaudio):
    portaudio.devices = [headset(1), headset(2)]
    heard(blocks := Microphone("0").blocks())
    portaudio.devices = [headset(2)]
    assert heard(blocks) is None
    portaudio.devices = [headset(2), headset(4)]
    heard(blocks)
    assert portaudio.opened == [headset(1), headset(4)]


def test_with_no_device_named_the_new_default_is_opened_in_its_own_format(portaudio):
    portaudio.devices = [LAPTOP, headset(1)]
    heard(blocks := Microphone().blocks())
    portaudio.devices = [headset(1)]
    assert heard(blocks).shape[1] == 2 and portaudio.opened == [LAPTOP, headset(1)]


def test_a_reader_sleeps_until_the_frames_that_it_wants_have_come(portaudio, monkeypatch):
    def open_stream(rate, size, number, channels, dtype, callback):
        frames, status = np.zeros((size, channels), dtype), SimpleNamespace(input_overflow=False)
        portaudio.deliver = lambda: callback(frames, size, None, status)
        return SimpleNamespace(start=portaudio.deliver, close=lambda: None)

    monkeypatch.setattr(microphone, "_WAIT_SECONDS", 60)
    portaudio.devices, portaudio.RawInputStream = [headset(1)], open_stream
    source, is_waiting = Microphone(), threading.Event()
    source.frames_wanted = lambda: is_waiting.set() or 2 * 1920 + 1
    blocks = source.blocks()
    assert len(next(blocks)) == 1920
    with ThreadPoolExecutor(1) as reader:
        block = reader.submit(next, blocks)
        is_waiting.wait()
        for _ in range(3):
            time.sleep(0.05)
            portaudio.deliver()
        assert len(block.result(20)) == 3 * 1920
