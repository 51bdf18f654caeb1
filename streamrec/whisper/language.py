"""Which language a stream is in, utterance by utterance."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from ..events import Notice

_FULL_EVIDENCE_SECONDS = 1.5
"""Whisper's guess from less speech counts for less."""
_STAY_BONUS, _LISTED_STAY_BONUS, _RETURN_BONUS = 2.5, 0.7, 1.8
"""In nats: for the last language, under `auto` or among listed ones, and for an earlier one under `auto`."""
_MOST_COUNTED = 8
"""Under `auto`, the odds of a language also grow with the utterances that it has had, up to so many."""
_SURE_MARGIN = 2.0
_PLAINLY_OTHER, _PLAINLY_NOT = 0.9, 0.01


class LanguageTracker:
    def __init__(self, listed: Sequence[str], known: Sequence[str]) -> None:
        self._listed = [code for code in listed if code in known]
        self._choices = self._listed or list(known)
        self.current = "en" if "en" in self._choices else self._choices[0]
        self.can_change = len(self._choices) > 1
        self.is_sure = not self.can_change
        self.is_checking = bool(self._listed) and len(known) > 1
        """Until it has told the user that the language is set wrongly."""
        self._bonuses: dict[str, float] = {}
        self._counts = Counter[str]()
        self._notices: tuple[Notice, ...] = ()

    @property
    def is_open(self) -> bool:
        """Whether any language may be spoken, and none has been sure yet."""
        return self.can_change and not self._listed and not self._bonuses

    def best(self, chances: Mapping[str, float], seconds: float) -> tuple[str, bool]:
        """The language of so many `seconds` of speech, and whether that is sure."""
        weight = min(seconds / _FULL_EVIDENCE_SECONDS, 1)
        scores = {c: weight * math.log(chances[c] + 1e-9) + self._bonuses.get(c, 0) for c in self._choices}
        first, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
        return first, weight == 1 and scores[first] - scores[second] >= _SURE_MARGIN

    def choose(self, language: str, is_sure: bool) -> None:
        self.current, self.is_sure = language, is_sure

    def settle(self) -> None:
        """Words have been given in the current language. A guess does not bind those that follow."""
        if self.is_sure:
            self._counts[self.current] = min(self._counts[self.current] + 1, _MOST_COUNTED)
            self._bonuses = {
                code: math.log(count) + (_STAY_BONUS if code == self.current else _RETURN_BONUS)
                for code, count in self._counts.items()
            }
            if self._listed:
                self._bonuses = {self.current: _LISTED_STAY_BONUS}

    def check(self, chances: Mapping[str, float]) -> None:
        other = max(chances, key=chances.__getitem__)
        if chances[other] >= _PLAINLY_OTHER and sum(chances[code] for code in self._listed) < _PLAINLY_NOT:
            listed = ",".join(self._listed)
            message = f"The language is set to {listed}, but this sounds like {other}. "
            message += f"Set it to {other}, or to {listed},{other} for both."
            self._notices, self.is_checking = (Notice("other_language", message),), False

    def take_notices(self) -> tuple[Notice, ...]:
        notices, self._notices = self._notices, ()
        return notices
