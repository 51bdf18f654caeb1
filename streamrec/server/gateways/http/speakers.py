"""OpenAI's `diarized_json`: known speakers from data URLs, and segments of one voice each."""

import base64
import itertools
import string
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any
from urllib.parse import unquote

import numpy as np

from ....audio.conditioner import Conditioner
from ....errors import AudioError
from ....events import SpeakersMerged, Word
from ....text.written import join_written
from .errors import Refusal
from .media import Media

_REFERENCES, _REFERENCE_SECONDS = "known_speaker_references", 30


def _key(name: str) -> str:
    """To a stream, a number is the label of an unknown voice."""
    return f"#{name}" if name.isdecimal() else name


def known_speakers(names: Sequence[str], references: Sequence[str]) -> dict[str, bytes]:
    """The field of `open`. It blocks."""
    if len(set(names)) != len(names) or len(names) != len(references):
        problem = f"There are {len(set(names))} different known_speaker_names and {len(references)} {_REFERENCES}"
        raise Refusal(f"{problem}. Give one recording for each name.", param="known_speaker_names")
    return {_key(name): _samples(name, url) for name, url in zip(names, references, strict=True)}


def _samples(name: str, url: str) -> bytes:
    heading, _, data = url.partition(",")
    with tempfile.TemporaryFile() as file:
        try:
            if not heading.lower().startswith("data:"):
                raise ValueError
            file.write(base64.b64decode("".join(unquote(data.rpartition(",")[2]).split()), validate=True))
            with closing(Media(file, f"The recording of {name}", np.inf)) as media:
                conditioner, pieces = Conditioner(media.sample_rate, media.channels), []
                while piece := media.next_piece():
                    if media.seconds > _REFERENCE_SECONDS:
                        raise AudioError(f"The recording of {name} is over {_REFERENCE_SECONDS} s long. Shorten it.")
                    pieces.append(conditioner.process(np.frombuffer(piece, "<f4").reshape(-1, media.channels)))
        except AudioError as cause:
            raise Refusal(str(cause), cause.code, _REFERENCES) from cause
        except ValueError as cause:
            problem = f"The recording of {name} is not a data URL. Write it like data:audio/wav;base64,UklGR..."
            raise Refusal(problem, param=_REFERENCES) from cause
    return bytes((np.concatenate([*pieces, conditioner.finish()]).clip(-1, 1) * 32767).astype("<i2").data)


class Segments:
    """A speaker is one of the client's names, or else a letter. So the daemon's stored names stay with it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._labels: dict[str | None, str] = {_key(name): name for name in names}
        spelt = (
            "".join(each) for n in itertools.count(1) for each in itertools.product(string.ascii_uppercase, repeat=n)
        )
        self._letters: Iterator[str] = (letters for letters in spelt if letters not in names)
        self.all: list[dict[str, Any]] = []

    def merge(self, merged: SpeakersMerged) -> None:
        if merged.speaker in self._labels:
            self._labels.setdefault(merged.into, self._labels[merged.speaker])

    def add(self, words: Sequence[Word]) -> dict[str, Any]:
        """`words` are of one voice."""
        if (speaker := words[0].speaker) not in self._labels:
            self._labels[speaker] = next(self._letters)
        segment = {"type": "transcript.text.segment", "id": f"seg_{len(self.all)}", "speaker": self._labels[speaker]}
        text = join_written(word.written for word in words)
        self.all.append(segment | {"start": words[0].start, "end": words[-1].end, "text": text})
        return self.all[-1]
