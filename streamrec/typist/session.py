"""Listens while the switch is on, and types what is committed."""

import shutil
import subprocess
from collections.abc import Callable
from contextlib import suppress

from ..audio.source import Source
from ..engine.live import LiveInput
from ..engine.setup import Setup
from ..errors import GrammarError
from ..events import Error, Event, Final, Notice, Partial, Turn
from .editor import COMMANDS, Editor
from .keyboards import Keyboard
from .switch import Switch


def notify(message: str) -> None:
    """On the desktop, since a shortcut has no terminal."""
    if program := shutil.which("notify-send"):
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run([program, "--expire-time=2000", "--", "streamrec", message], capture_output=True, timeout=1)


class Dictation:
    def __init__(self, setup: Setup, keyboard: Keyboard, has_commands: bool, tell: Callable[[str], None]) -> None:
        self._setup, self._keyboard, self._tell = setup, keyboard, tell
        self._editor = Editor(has_commands, has_turns="turns" in setup.config.emit)
        self._window: bytes | None = None
        self._committed = 0
        self._boosted = [" ".join(command) for command in COMMANDS if has_commands]

    def listen(self, source: Source, switch: Switch) -> bool:
        """Until the switch changes or the source ends. The source is then closed. Returns False after a fault."""
        recognizer, is_sound = self._setup.recognizer(source.sample_rate, source.channels, "mic"), True
        for phrase in self._boosted:  # They come where no sentence has them, so "comma" would be heard as "calmer".
            with suppress(GrammarError):  # A model of another script cannot say them.
                recognizer.boost(phrase)
        for events in LiveInput(source, recognizer, stop=switch.changed).run():
            for event in events:
                if isinstance(event, Error | Notice):
                    self._tell(event.message)
                    is_sound &= isinstance(event, Notice)
                self._type(event)
        self._check_focus()
        self._keyboard.press(self._editor.leave())
        return is_sound

    def _type(self, event: Event) -> None:
        if isinstance(event, Final | Turn) or (isinstance(event, Partial) and event.committed > self._committed):
            if not isinstance(event, Turn):
                self._committed = event.committed if isinstance(event, Partial) else 0
            self._check_focus()
            self._keyboard.press(self._editor.follow(event))

    def _check_focus(self) -> None:
        if (window := self._keyboard.focus()) != self._window:
            self._window = window
            self._editor.forget()
