"""Works out what to type: spacing, capitals, and the spoken commands."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..events import Event, Final, Partial, Turn, Word
from ..subtitles.junctions import Junction, continued, expected, written_from
from ..subtitles.tokens import ends_sentence
from ..subtitles.transcript import last_written
from ..text.written import join_written

_SCRATCH = ("scratch", "that")
COMMANDS = {
    ("comma",): ",",
    ("period",): ".",
    ("full", "stop"): ".",
    ("question", "mark"): "?",
    ("exclamation", "mark"): "!",
    ("exclamation", "point"): "!",
    ("new", "line"): "\n",
    ("new", "paragraph"): "\n\n",
    _SCRATCH: "",
}
_OPENERS = frozenset(command[0] for command in COMMANDS if len(command) > 1)
_ARTICLES = frozenset(("a", "an", "the"))
_MARKS = ".,;:!?\u2026"
_UTTERANCES_KEPT = 20
_PAUSE_SECONDS = 0.1


class Strokes(NamedTuple):
    erase: int
    """Presses of backspace, before the text."""
    text: str


def _command_at(words: Sequence[Word], index: int) -> tuple[str, ...] | None:
    for command in COMMANDS:
        if tuple(word.word for word in words[index : index + len(command)]) == command:
            return None if command != _SCRATCH and _is_noun(words, index) else command
    return None


def _is_noun(words: Sequence[Word], index: int) -> bool:
    """As in "a comma", "period of", and "the trial period ends" when it is said without a pause."""
    if index and words[index - 1].word in _ARTICLES:
        return True
    if words[index].word != "period" or index + 1 == len(words):
        return False
    own, following = words[index : index + 2]
    runs_on = following.start - own.end < _PAUSE_SECONDS and own.written.isalpha() and not following.written.istitle()
    is_followed = runs_on and following.word not in _OPENERS
    return following.word == "of" or (is_followed and index > 1 and words[index - 2].word in _ARTICLES)


def _with_word(text: str, word: str, after_command: bool) -> str:
    word = re.sub(r"[\x00-\x1f\x7f-\x9f]", "", word)  # A control character would be typed as a key.
    if after_command and (text.endswith("\n") or ends_sentence(text[-8:].split(" ")[-1])):
        word = word[:1].upper() + word[1:] if word.islower() else word
    return text + word if text[-1:].isspace() else text[:-1] + join_written([text[-1:], word])


class Editor:
    """It keeps what it has typed lately, and types the difference from what that should be."""

    def __init__(self, has_commands: bool = True, has_turns: bool = False) -> None:
        """With `has_turns`, the mark after the last word is held back until more words or the turn's end settle it."""
        self._has_commands, self._has_turns = has_commands, has_turns
        self._words: Sequence[Word] = ()
        """The committed words of the utterance under way."""
        self._likely: Turn | None = None
        self._last: Word | None
        """The last written word of a turn that may go on."""
        self._skipped: int
        self.forget()

    def follow(self, event: Event) -> Strokes:
        if isinstance(event, Partial):
            self._words = event.words[: event.committed]
            if self._has_commands and self._words and self._words[-1].word in (*_OPENERS, "period"):
                self._words = self._words[:-1]  # The next word tells whether it is a command.
        elif isinstance(event, Final):
            versions, self._ended_in_command = self._applied(event.words, event.junction)
            if self._has_turns and len(event.words) > self._skipped:
                self._last = event.words[last_written(event.words)]
            self._settled, self._words, self._skipped = versions[-_UTTERANCES_KEPT:], (), 0
        elif isinstance(event, Turn):
            self._follow_turn(event)
        else:
            return Strokes(0, "")
        junction = expected(self._last, self._words[0], self._likely) if self._last and self._words else None
        versions, after_command = self._applied(self._words, junction)
        is_open = self._has_turns and not after_command and (self._last or len(self._words) > self._skipped)
        return self._change_to(versions[-1].rstrip(_MARKS) if is_open else versions[-1])

    def forget(self) -> None:
        """The cursor is now somewhere else, where nothing may be erased."""
        self._typed, self._skipped, self._ended_in_command = "", len(self._words), False
        self._settled = [""]
        """The text after each of the last utterances. "Scratch that" goes back one."""
        self._last = None

    def leave(self) -> Strokes:
        """A space, so that the next dictation can go on here without knowing what stands before it."""
        strokes = Strokes(0, " " * bool(self._typed[-1:].strip()))
        self.forget()
        return strokes

    def _follow_turn(self, turn: Turn) -> None:
        if turn.state == "likely":
            self._likely = turn
        elif turn.state == "ended" and self._last and (written := written_from(turn, self._last)):
            self._settled[-1], self._last = self._closed(written[0].written), None

    def _closed(self, written: str) -> str:
        """The settled text with this form of its last word."""
        text = self._settled[-1]
        if self._last and not self._ended_in_command:
            return text.rstrip(_MARKS) + written[len(written.rstrip(_MARKS)) :]
        return text

    def _applied(self, words: Sequence[Word], junction: Junction | None) -> tuple[list[str], bool]:
        """The versions of the text with this utterance, and whether the last ends in a command."""
        versions, index = self._settled.copy(), self._skipped
        if junction and words and self._last and not (self._has_commands and _command_at(words, 0)):
            versions[-1] = self._closed(junction[0])
            words = continued(words, junction) if versions[-1] else words
        text, after_command = versions[-1], self._ended_in_command
        while index < len(words):
            command = _command_at(words, index) if self._has_commands else None
            if command == _SCRATCH:
                if text == versions[-1] and len(versions) > 1:
                    versions.pop()
                text = versions[-1]
            elif command:
                # Whisper may have put a mark of its own at the pause before the command.
                mark = COMMANDS[command]
                text = (text if mark.isspace() else text.rstrip(_MARKS)) + mark
            elif words[index].written:
                text = _with_word(text, words[index].written, after_command)
            index, after_command = index + len(command or [""]), bool(command)
        return versions + [text] * (text != versions[-1]), after_command

    def _change_to(self, text: str) -> Strokes:
        same = min(len(self._typed), len(text))
        while not text.startswith(self._typed[:same]):
            same -= 1
        erase, self._typed = len(self._typed) - same, text
        return Strokes(erase, text[same:])
