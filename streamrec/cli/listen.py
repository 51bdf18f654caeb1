import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import click

from ..audio.microphone import Microphone
from ..audio.monitor import COMPUTER, is_monitor
from ..engine.live import LiveInput
from ..engine.setup import Setup
from .captions import LiveView
from .options import PATH, recognizing
from .saving import SavedTranscript
from .sentences import has_sentences, with_sentences
from .terminal import note, on_stop_signal

_METER_SECONDS = 0.15


def _wanted(devices: tuple[str, ...], is_call: bool) -> dict[str, str | None]:
    """The device of each source, by its label."""
    wanted: dict[str, str | None] = {COMPUTER if is_monitor(device) else "mic": device for device in devices}
    if is_call or len(wanted) == 2:
        return {"mic": None, COMPUTER: COMPUTER} | wanted
    return {"": devices[-1] if devices else None}


@click.command()
@click.option("--device", "devices", multiple=True, metavar="D", help="A microphone or `computer` (see `devices`).")
@click.option("--call", "is_call", is_flag=True, help="Hear both the microphone and the computer's own sound.")
@click.option("--save", type=PATH, metavar="FILE", help="Keep a timed transcript, as text, .srt or .vtt.")
@click.option("--remarks", is_flag=True, help="Say when speech is hyperarticulated, or a repeat.")
@recognizing
def listen(setup: Setup, devices: tuple[str, ...], is_call: bool, save: Path | None, remarks: bool) -> None:
    """Show your words as you speak them, or captions for a call."""
    setup, wanted = with_sentences(setup), _wanted(devices, is_call)
    stop, lock = threading.Event(), threading.Lock()

    def follow(name: str, microphone: Microphone) -> None:
        recognizer = recognizers[name]
        microphone.frames_wanted = lambda: recognizer.frames_wanted
        try:
            for events in LiveInput(microphone, recognizer, _METER_SECONDS, lock, stop).run():
                view.show(events, name)
        finally:
            stop.set()

    with ExitStack() as stack:
        microphones = {
            name: stack.enter_context(closing(Microphone(device, is_patient=setup.quality != "basic")))
            for name, device in wanted.items()
        }
        recognizers = {
            name: setup.recognizer(m.sample_rate, m.channels, name or "mic") for name, m in microphones.items()
        }
        saved = stack.enter_context(closing(SavedTranscript(save))) if save else None
        view = stack.enter_context(closing(LiveView(has_sentences(setup), remarks, saved)))
        with on_stop_signal(stop.set), ThreadPoolExecutor() as pool:
            note(f"Listening on {' and '.join(m.name for m in microphones.values())}. Press Ctrl-C to stop.")
            first, *others = microphones.items()
            running = [pool.submit(follow, *other) for other in others]
            follow(*first)
            for each in running:
                each.result()
    sys.exit(view.failed)
