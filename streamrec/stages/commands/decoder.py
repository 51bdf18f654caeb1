"""Commands in a language that the built-in model lacks. That model then only says where there is speech."""

import math
from collections.abc import Sequence

from ...contracts.endpointer import Endpoint, Progress
from ...contracts.family import Family, GrammarDecoder, Searched
from ...contracts.stage import StreamState
from ...contracts.timeline import Timeline
from ...contracts.utterance import Result
from ...errors import GrammarError
from ...hybrid.model import Model
from ...text.grammar.builtin import Builtin
from ...text.grammar.grammar import Grammar
from ...text.languages import known_code
from ...text.vocabulary import Vocabulary
from ...text.writing import speaks
from ..endpointing import RuleEndpointer
from .search import LONGEST_SECONDS, CommandSearch

_ENGLISH_RULES = ("ORDINAL", "TIME", "DURATION", "DATE")
_LONGEST_COMMAND_SECONDS = 12.0
"""Longer speech is searched only at its end, and not at each pause."""
_OPEN_END_SECONDS = 0.55
"""The longest wait after a command that could go on."""
_MARGIN_SECONDS = 0.4


class CommandDecoder(GrammarDecoder):
    """It searches early in each pause, since the wait depends on what was said."""

    def __init__(self, stream: StreamState, search: CommandSearch) -> None:
        super().__init__(search.family, stream.timeline, stream.hints._replace(languages=(search.language,), prompt=""))
        self._search, self._config, self._rules = search, stream.config, RuleEndpointer(stream.config)
        self._pause = min((rule.silence for rule in stream.config.endpoint.grammar), default=math.inf)
        self._last: tuple[float, Searched, Result] | None = None
        """The last search, and the time up to which it heard."""

    @property
    def language(self) -> str:
        return self._search.language

    def start(self, onset: float, vocabulary: Vocabulary) -> None:
        super().start(onset, vocabulary)
        self._last = None

    def check(self, timeline: Timeline, progress: Progress) -> Endpoint | None:
        as_speech = progress._replace(final_cost=math.inf)
        is_long = progress.time - self.audio_start > _LONGEST_COMMAND_SECONDS
        if self._config.push_to_talk or progress.silence < self._pause - 1e-9 or is_long:
            return self._rules.check(timeline, as_speech)
        searched, result = self._heard(progress.time, progress.time - progress.silence)
        as_command = as_speech._replace(has_grammar=True)
        if result.words and not searched.candidates[0].is_open:
            return self._rules.check(timeline, as_command._replace(final_cost=0.0))
        if result.words and progress.silence >= _OPEN_END_SECONDS:
            return Endpoint("pause", progress.time)
        return self._rules.check(timeline, as_command if searched.is_unfinished and not result.words else as_speech)

    def finalize(self, endpoint: Endpoint) -> Result:
        start, timeline = self.audio_start, self.timeline
        speech_end = timeline.trimmed(start, endpoint.time)[1]
        result = Result((), 0.0, quality=self.family.quality, language=self.language)
        if speech_end + _MARGIN_SECONDS - start <= LONGEST_SECONDS:
            result = self._heard(min(speech_end + _MARGIN_SECONDS, endpoint.time), speech_end)[1]
        if not result.words and self._config.fallback:
            return super().finalize(endpoint)
        self.cancel(endpoint.time)
        return result

    def _heard(self, end: float, speech_end: float) -> tuple[Searched, Result]:
        if self._last is None or self._last[0] < speech_end:
            samples = self.timeline.audio(self.audio_start, end)
            searched = self._search.search(self.family.searcher(samples, self.language, lambda word: ()))
            self._last = end, searched, self._search.result(searched, self.audio_start)
        return self._last[1:]


def grammar_language(grammar: Grammar, model: Model, family: Family | None, spoken: Sequence[str]) -> str | None:
    """The language in which the family searches the grammar. None when the built-in model does."""
    if family is None or not family.can_search:
        return None
    stated = grammar._templates.stated_language if grammar._templates else None
    tags = [stated] if stated else spoken
    if not tags or any(speaks(model.manifest.languages, tag) for tag in tags):
        return None
    return known_code(tags[0], family.languages)


def command_decoder(stream: StreamState, model: Model, grammar: Grammar | None) -> CommandDecoder | None:
    language = grammar and grammar_language(grammar, model, stream.family, stream.hints.languages)
    if not (grammar and stream.family and language):
        return None
    for call in grammar._calls:
        if isinstance(call, Builtin) and call.rule in _ENGLISH_RULES and language != "en":
            raise GrammarError(
                f"<{call.rule}> is English, and the language is {language}. Write your own rule with <NUMBER>."
            )
    stream.family.prepare_scorer()
    return CommandDecoder(stream, CommandSearch(stream.family, grammar, language, stream.config))
