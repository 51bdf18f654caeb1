"""Notices that a take repeats an earlier one, and chooses its words from the evidence of both."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...config import StyleConfig
from ...contracts.utterance import Sentence
from ...hybrid.context import DecodingContext
from ...util.arrays import Floats
from ..rescoring.costs import NEVER, Costs, acoustic_cost, best_of, is_allowed, with_others
from ..rescoring.sentences import differences
from .history import PastTake, expand_scores

CANDIDATES = 12

# All in nats. Two takes are the same words when some sentence costs them, together, little more than their own best.
_REPEAT_GAP, _REPEAT_GAP_PER_FRAME, _MOST_COST_PER_FRAME = 6.0, 0.04, 0.9
_SURELY_OTHER_GAP = 40.0
EARLIER_WEIGHT = 0.5
DOUBT = 2.0
"""The penalty on the earlier answer when it was not marked wrong, but the speaker repeats with effort."""
STRESS = 4.0
"""The penalty on a sentence that keeps the word which the speaker now stresses."""


def _one_word_replaced(first: Sentence, second: Sentence) -> bool:
    return len(first) == len(second) and sum(map(str.__ne__, first, second)) == 1


def keeps_word(earlier: Sentence, index: int, words: Sentence) -> bool:
    """A word that is added beside it counts as a change, as in "forty five" for "forty"."""
    places = (place for place, _ in differences(earlier, words))
    return not any(
        place.start <= index < place.stop or place.start == place.stop in (index, index + 1) for place in places
    )


def against_rivals(costs: Costs, answer: Sentence) -> Costs:
    """An earlier take's costs as penalties. Its own answer gets no advantage, or a mistake would confirm itself."""
    least = min((cost for words, cost in costs.items() if words != answer), default=NEVER)
    return {words: EARLIER_WEIGHT * max(cost - least, 0) for words, cost in costs.items()}


@dataclass
class Repair:
    """Compares the take that has just ended with an earlier one."""

    config: StyleConfig
    context: DecodingContext
    earlier: PastTake
    wrong: frozenset[Sentence]
    doubt: float = 0.0
    stressed: int | None = None
    """The index of a word of the earlier answer."""
    _earlier_costs: Costs = field(default_factory=dict)

    def shared_sentence(self, own: Costs) -> Sentence | None:
        """The sentence that both takes say, if they say the same. `own` are this take's, best first."""
        if self.earlier.scores is None or not own:
            return None
        # Most takes are plainly new, and one alignment is enough to tell.
        if self.earlier_cost(next(iter(own))) - self.earlier.acoustic_cost >= _SURELY_OTHER_GAP:
            return None
        frames = np.count_nonzero(self._earlier_scores[:, 0] < np.log(0.5))
        shared = min(own, key=lambda words: own[words] + self.earlier_cost(words))
        gap = own[shared] + self.earlier_cost(shared) - self.earlier.acoustic_cost
        fits = self.earlier_cost(shared) < _MOST_COST_PER_FRAME * (frames + 5)
        return shared if fits and gap < _REPEAT_GAP + _REPEAT_GAP_PER_FRAME * frames else None

    def widened(self, own: Costs, parts: Sequence[Floats]) -> Costs:
        """`own`, plus the sentences that only the earlier take's search found."""
        if self.context.grammar is None or not self.config.combine:
            return own
        return with_others(self.context, parts, own, (s for s in self.earlier.sentences if is_allowed(self.context, s)))

    def penalties(self, sentences: Iterable[Sentence], best: Sentence) -> Costs:
        """What the earlier take adds to each sentence's cost. Wrong answers are left out. `best` is this take's."""
        costs = {words: 0.0 for words in sentences if not self.is_wrong(words, words == best)}
        if self.config.combine:
            costs = against_rivals({words: self.earlier_cost(words) for words in costs}, self.earlier.words)
        for words in costs:
            costs[words] += self.doubt * (words == self.earlier.words)
            if self.stressed is not None:
                costs[words] += STRESS * keeps_word(self.earlier.words, self.stressed, words)
        return costs

    def combined(self, own: Costs) -> Costs:
        added = self.penalties(own, min(own, key=own.__getitem__, default=()))
        return best_of({words: own[words] + cost for words, cost in added.items()}, len(added))

    def is_wrong(self, words: Sentence, is_best: bool) -> bool:
        """Other words for the same intent and values are the same answer."""
        answer = self._answer(words) if self.wrong else None
        if words in self.wrong or not answer:
            return words in self.wrong
        # One replaced word may be the very correction, in a part of the grammar that has no tag.
        return any(
            self._answer(wrong) == answer and not (is_best and self._changes_untagged_word(wrong, words))
            for wrong in self.wrong
        )

    def _answer(self, words: Sentence) -> object:
        found = self.context.interpret(words)
        return (found.intent, found.values or found.slots) if found and (found.values or found.slots) else None

    def _changes_untagged_word(self, wrong: Sentence, words: Sentence) -> bool:
        return _one_word_replaced(wrong, words) and self.context.slots(wrong) == self.context.slots(words)

    @cached_property
    def _earlier_scores(self) -> Floats:
        assert self.earlier.scores is not None
        return expand_scores(self.earlier.scores)

    def earlier_cost(self, words: Sentence) -> float:
        if self.earlier.scores is None:
            return 0.0
        if words not in self._earlier_costs:
            self._earlier_costs[words] = acoustic_cost(self.context, words, [self._earlier_scores])
        return self._earlier_costs[words]
