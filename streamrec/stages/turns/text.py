"""The words of the turn under way, joined across its pauses."""

from collections.abc import Sequence

from ...contracts.stage import StreamState
from ...contracts.utterance import DecodedWord
from .sentences import Ending, Junction, ending_of, junction, with_last_written


def speaker_of(words: Sequence[DecodedWord]) -> str | None:
    return next((word.speaker for word in words if word.speaker), None)


class TurnText:
    def __init__(self, stream: StreamState) -> None:
        self._stream = stream
        self.words: list[DecodedWord] = []
        """Those of the finals."""
        self.utterances: list[int] = []
        self._ending: Ending | None = None
        self._junctions: dict[str, Junction] = {}

    def is_another_voice(self, words: Sequence[DecodedWord]) -> bool:
        return None not in (voices := {speaker_of(self.words), words[0].speaker}) and len(voices) > 1

    def junction(self, words: Sequence[DecodedWord], language: str | None) -> tuple[str, str] | None:
        """The written words on each side of the pause before these. None where they are not a family's."""
        family, timeline = self._stream.family, self._stream.timeline
        if not (words and words[0].written and self._ending and family) or self.is_another_voice(words):
            return None
        if self._stream.config.translate:  # Its words are not those that were said at the pause.
            return None
        if (key := words[0].word) not in self._junctions:
            self._junctions[key] = junction(family, self._ending, words, timeline, language or "en")
        return self._junctions[key].forms(self._ending, words[0].written)

    def joined(self, words: Sequence[DecodedWord], language: str | None) -> list[DecodedWord]:
        """The turn with these words of its next utterance."""
        if not (forms := self.junction(words, language)):
            return [*self.words, *words]
        return [*with_last_written(self.words, forms[0]), words[0]._replace(written=forms[1]), *words[1:]]

    def add(self, number: int, words: Sequence[DecodedWord], language: str | None) -> None:
        self.words, self._junctions = self.joined(words, language), {}
        self.utterances += [] if number in self.utterances else [number]
        self._ending = ending_of(self.words, self._stream.timeline, words[0].start)
