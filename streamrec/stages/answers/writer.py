"""Writes the expected answers, and gives their value, also that of one which is spread over utterances."""

from collections.abc import Sequence
from typing import Any

from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import Timeline
from ...contracts.utterance import Utterance
from ...text.writing import speaks
from .forms import answers_in, with_written_answers
from .kinds import CORRECTING, FILLERS, split_kind

_LONGEST_PAUSE_SECONDS = 8.0
_MOST_KEPT = 200


class AnswerWriter(Stage):
    """It follows the stages that change words."""

    def __init__(self, stream: StreamState) -> None:
        super().__init__(stream)
        self.begin()

    def begin(self) -> None:
        self._config, self._until, self._begun = self.stream.config, 0.0, list[str]()

    def begun(self, utterance: Utterance) -> Sequence[str]:
        """The digits or letters, or the words of an address, that this utterance goes on from."""
        # `set_expect` makes a new config, also when it names the same kind.
        return self._begun if self._config is self.stream.config and utterance.start < self._until else ()

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        config, result = self.stream.config, utterance.result
        if not (config.expect and result.words and speaks(["en"], result.language)) or utterance.has_grammar:
            return utterance
        (kind, count), said = split_kind(config.expect), [w.word for w in result.words if w.word not in FILLERS]
        is_corrected = CORRECTING.intersection(said[:2]) or any(word.start == word.end for word in result.words)
        value, begun = _value(kind, count, () if is_corrected else self.begun(utterance), said)
        self._config, self._until, self._begun = config, utterance.end + _LONGEST_PAUSE_SECONDS, begun[-_MOST_KEPT:]
        fields = utterance.fields if value is None else {**utterance.fields, "values": {"answer": value}}
        words = with_written_answers(kind, result.words, utterance.committed)
        is_constrained = utterance.is_constrained or bool(answers_in(kind, said))
        return utterance.with_words(words)._replace(fields=fields, is_constrained=is_constrained)


def _value(kind: str, count: int | None, begun: Sequence[str], said: Sequence[str]) -> tuple[Any, list[str]]:
    """The answer so far, unless it is known to lack a part, and what the next utterance goes on from."""
    values = [answer.value for answer in answers_in(kind, said)]
    if kind == "email":
        addresses = answers_in(kind, [*begun, *said])
        return (addresses[0].value, []) if addresses else (None, [*begun, *said])
    if kind not in ("digits", "spelling"):
        return values[0] if len(values) == 1 else None, []
    symbols = "".join([*begun, *values])
    if count is None:
        return symbols if values else None, list(symbols)
    # The speaker may have begun again.
    whole = [each for each in (symbols, "".join(values), *values[::-1]) if len(each) == count]
    return (whole[0], []) if whole else (None, list(symbols) if len(symbols) < count else [])
