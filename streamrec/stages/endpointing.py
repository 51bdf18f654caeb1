"""The rules that end an utterance, and the wait for one to begin."""

from ..config import MAX_UTTERANCE_SECONDS, Config
from ..contracts.endpointer import Endpoint, Progress
from ..contracts.timeline import Timeline
from ..events import Event, NoInput

_ROUNDING = 1e-9


class RuleEndpointer:
    """A finished sentence needs less silence than a pause in mid-phrase."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def check(self, timeline: Timeline, progress: Progress) -> Endpoint | None:
        rules = self._config.endpoint.grammar if progress.has_grammar else self._config.endpoint.dictation
        for rule in () if self._config.push_to_talk else rules:
            if (
                progress.silence >= rule.silence - _ROUNDING
                and progress.length >= rule.min_length
                and progress.final_cost <= rule.max_final_cost
            ):
                return Endpoint("pause", progress.time)
        return Endpoint("length", progress.time) if progress.length >= MAX_UTTERANCE_SECONDS - _ROUNDING else None


class NoInputTimer:
    """Sends one `no_input` for each wait that lasts `seconds`. With 0 it sends none."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._since: float | None = None

    def start(self, time: float) -> None:
        self._since = time if self._seconds else None

    def check(self, time: float) -> list[Event]:
        if self._since is None or time < self._since + self._seconds:
            return []
        since, self._since = self._since, None
        return [NoInput(since)]
