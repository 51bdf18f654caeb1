"""Live capture. PortAudio is loaded only here."""

import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from ..errors import AudioError
from ..util.arrays import Floats
from .converter import FormatConverter
from .monitor import COMPUTER, SAMPLE_RATE, MonitorStream, choose_monitor, is_monitor
from .ring import Ring
from .source import BLOCK_SECONDS, Gap

_RING_SECONDS, _PATIENT_RING_SECONDS = 5, 40
_CAPTURE_SECONDS = 0.04
"""A quarter of the acoustic model's chunk. More frequent callbacks would cost more CPU than recognizing silence."""
_WAIT_SECONDS, _RETRY_SECONDS = 0.1, 0.5
_LOST_AFTER_WAITS, _FIRST_AUDIO_WAITS = 10, 30
"""A sound server may take two seconds to wake a device, so the first audio gets longer."""
_MOST_REAL_CHANNELS = 24
"""Sound servers offer 32 or more channels, which are all copies of one or two."""
_NO_MICROPHONE = "No microphone was found. Plug one in and check `streamrec devices`, or try `streamrec demo`."


@dataclass(frozen=True)
class Device:
    number: int
    name: str
    channels: int
    sample_rate: int
    is_default: bool

    @property
    def model_name(self) -> str:
        """The name without the card number that ALSA, or the prefix that Windows, may change on a replug."""
        return re.sub(r" \(hw:\d+(?=,\d+\)$)|(?<=\()\d+- ", "", self.name)


def _portaudio(rescan: bool = False) -> Any:
    try:
        import sounddevice

        if rescan:
            # PortAudio lists the devices only as it starts, and sounddevice has no public way to restart it.
            with suppress(sounddevice.PortAudioError):
                sounddevice._terminate()
            sounddevice._initialize()
    except OSError as cause:
        raise AudioError(
            "PortAudio is not installed, and a microphone needs it. "
            "On Debian or Ubuntu: `sudo apt install libportaudio2`. "
            "`streamrec demo` and `streamrec transcribe` work without it."
        ) from cause
    except Exception as cause:  # Importing also starts PortAudio, whose own error class is then out of reach.
        raise AudioError(f"PortAudio cannot start: {cause}. Check that the sound server is running.") from cause
    return sounddevice


def input_devices(rescan: bool = False) -> list[Device]:
    portaudio = _portaudio(rescan)
    default = portaudio.default.device[0]
    devices = [
        Device(
            info["index"],
            info["name"],
            info["max_input_channels"],
            round(info["default_samplerate"]),
            info["index"] == default,
        )
        for info in portaudio.query_devices()
        if info["max_input_channels"]
    ]
    if not devices:
        raise AudioError(_NO_MICROPHONE)
    return devices


def choose_device(devices: list[Device], wanted: str | None) -> Device:
    """By number, by name, or by a part of just one name; the default when nothing is wanted."""
    if wanted is None:
        return next((device for device in devices if device.is_default), devices[0])
    key = wanted.strip().lower()
    matches = [device for device in devices if key in (str(device.number), device.name.lower())][:1]
    if not matches and not key.isdigit():
        matches = [device for device in devices if key in device.name.lower()]
    if len(matches) != 1:
        listing = ", ".join(f"{device.number} ({device.name})" for device in matches or devices)
        problem = "Several microphones match" if matches else "No microphone matches"
        raise AudioError(f"{problem} {wanted!r}. Give --device one of these numbers: {listing}.")
    return matches[0]


def _find_again(lost: Device, before: list[Device], now: list[Device]) -> Device | None:
    """The lost device among those there `now`. Numbers shift when one is unplugged, so they say nothing."""
    # A second microphone of the same make has the same name but for its card number, which it keeps.
    others = {device.name for device in before} - {lost.name}
    found = [device for device in now if device.model_name == lost.model_name and device.name not in others]
    return min(found, key=lambda device: (device.name != lost.name, device.channels != lost.channels), default=None)


def _real_channels(device: Device) -> int:
    return device.channels if device.channels <= _MOST_REAL_CHANNELS else 2


class Microphone:
    """While its device is unplugged it yields gaps, so that time goes on, and it reopens the device on its return.

    It keeps the rate and channels that it began with, even if the device comes back with others.
    """

    seconds = None

    def __init__(self, wanted: str | None = None, rescan: bool = False, is_patient: bool = False) -> None:
        """`wanted` may also name the computer's own sound, as `choose_monitor` takes it.

        `rescan` also finds devices that were plugged in after this process first looked.
        `is_patient` keeps more audio waiting, for a reader that is busy for seconds at a time.
        """
        self.frames_wanted: Callable[[], int] = lambda: 0
        """Asked before each wait. A reader that can do nothing with fewer frames saves CPU by sleeping until then."""
        self._ring_seconds = _PATIENT_RING_SECONDS if is_patient else _RING_SECONDS
        self._monitor = wanted if is_monitor(wanted) else None
        if self._monitor:
            self.sample_rate, self.channels = SAMPLE_RATE, 1
            self._open_monitor(self._monitor)
            return
        devices = input_devices(rescan)
        device, self._follows_default = choose_device(devices, wanted), wanted is None
        self.sample_rate, self.channels = device.sample_rate, _real_channels(device)
        self._open(device, devices)

    def _prepare(self, rate: int, channels: int) -> int:
        """Returns the number of frames in a captured block."""
        self._ring, self._device_rate = Ring(self._ring_seconds * rate, channels), rate
        self._device_channels, self._wake_at = channels, 0
        self._overflows: deque[tuple[int, float]] = deque()
        self._arrivals = SimpleQueue[None]()
        return round(_CAPTURE_SECONDS * rate)

    def _open_monitor(self, wanted: str) -> None:
        monitor, size = choose_monitor(wanted), self._prepare(SAMPLE_RATE, 1)
        self._last_callback, follows_default = time.monotonic(), wanted.strip().lower() == COMPUTER
        self._stream: Any = MonitorStream(monitor, follows_default, size, lambda data: self._capture(data, size))
        self.name = f"the computer's own sound ({monitor.description})"

    def _open(self, device: Device, devices: list[Device]) -> None:
        portaudio, rate, channels = _portaudio(), device.sample_rate, _real_channels(device)
        size = self._prepare(rate, channels)
        try:
            # Raw, because sounddevice shapes its arrays in a way that NumPy 2.5 deprecates.
            self._stream = portaudio.RawInputStream(
                rate, size, device.number, channels, "float32", callback=self._capture
            )
            self._last_callback = time.monotonic()
            self._stream.start()
        except portaudio.PortAudioError as cause:
            raise AudioError(
                f"Cannot record from {device.name}: {cause}. Close what is using it, or choose another --device."
            ) from cause
        self.name, self._device, self._devices = device.name, device, devices

    def _reopen(self) -> bool:
        with suppress(AudioError):
            if self._monitor:
                self._open_monitor(self._monitor)
                return True
            devices = input_devices(rescan=True)
            device = _find_again(self._device, self._devices, devices)
            if device := device or (choose_device(devices, None) if self._follows_default else None):
                self._open(device, devices)
                return True
        return False

    def _capture(self, samples: Any, count: int, _: object = None, status: Any = None) -> None:
        now = time.monotonic()
        if status is not None and status.input_overflow:
            # PortAudio does not say how much the driver dropped, so it is estimated from the clock.
            self._overflows.append((self._ring.written, now - self._last_callback - count / self._device_rate))
        self._last_callback = now
        self._ring.write(np.frombuffer(samples, np.float32).reshape(count, self._device_channels))
        if self._ring.written >= self._wake_at and self._arrivals.empty():
            self._arrivals.put(None)

    @property
    def lag(self) -> float:
        return self._ring.waiting / self._device_rate

    def blocks(self) -> Iterator[Floats | Gap]:
        while True:
            yield from self._captured()
            yield from self._await_device()

    def _await_device(self) -> Iterator[Gap]:
        fault = f"The microphone {self.name} stopped sending audio. Check its cable and the sound server."
        if self._monitor:
            fault = "The computer stopped sending its own sound. Check its output and the sound server."
        counted, is_back = self._last_callback, False
        yield Gap(0, fault)  # At once, because closing a dead device can take seconds.
        while not is_back:
            self.close()
            is_back = self._reopen()
            now = time.monotonic()
            yield Gap(round((now - counted) * self.sample_rate), fault)
            counted = now
            time.sleep(0 if is_back else _RETRY_SECONDS)

    def _captured(self) -> Iterator[Floats | Gap]:
        position = empty_waits = 0
        converter = FormatConverter(self.sample_rate, self.channels)
        while empty_waits < (_LOST_AFTER_WAITS if position else _FIRST_AUDIO_WAITS):
            most = round(2 * BLOCK_SECONDS * self._device_rate)
            while self._overflows and self._overflows[0][0] <= position:
                yield Gap(max(round(self._overflows.popleft()[1] * self.sample_rate), 0))
            if self._overflows:
                most = min(most, self._overflows[0][0] - position)
            lost, frames = self._ring.read(most)
            position += lost + len(frames)
            empty_waits = 0 if len(frames) else empty_waits + 1
            if lost:
                yield Gap(round(lost * self.sample_rate / self._device_rate))
            yield converter.process(frames, self._device_rate)
            if len(frames) < most:
                seconds = self.frames_wanted() / self.sample_rate if len(frames) else 0.0
                self._wake_at = position + round(seconds * self._device_rate)
                with suppress(Empty):
                    while self._ring.written < max(self._wake_at, position + 1):
                        self._arrivals.get(timeout=_WAIT_SECONDS + seconds)

    def close(self) -> None:
        self._stream.close()
