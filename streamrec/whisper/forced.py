"""Whisper's log probability of given sentences for one short recording, summed over their written forms."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..contracts.family import Homophones
from ..contracts.utterance import Sentence
from ..frontend.filterbank import SAMPLE_RATE
from ..util.arrays import Floats
from .bias import Bias
from .model import Whisper
from .search import Beam, search
from .spellings import Spellings, State, token_index
from .window import TokenNode, Window

MOST_LOSS = 12.0
"""In nats. A sentence that falls this far behind the best is scored no further."""
_FORMS, _FORM_MARGIN = 2, 2.5
"""The beam over each sentence's written forms: its width, and its margin in nats."""
_WHOLE_MARGIN = 7.0
"""A wider margin for the best form that has just ended a word, since a partial word has not paid its full cost."""
_MOST_MARKS = 2
_HOPELESS = 6.0
"""In nats, plus one a word. Where Whisper hears something else altogether, the search ends early."""


class _Form(NamedTuple):
    """One way to write the start of a sentence. Forms in the same state are merged into the likeliest."""

    log_probability: float
    parent: TokenNode
    token: int
    state: State
    marks: int
    """How many of its last tokens are punctuation."""
    ends_word: bool


class ForcedScorer(Window):
    """Encodes the recording once. Sentences that begin alike share the decoder's work."""

    def __init__(self, whisper: Whisper, samples: Floats, language: str, homophones: Homophones) -> None:
        super().__init__(whisper, len(samples) / SAMPLE_RATE + 0.1, Bias())
        self._spellings = Spellings(token_index(whisper), homophones)
        self._next: dict[int, Floats] = {}
        """By node number, the log probability of each next token."""
        self._known: dict[Sentence, float] = {}
        self.language = language
        self.hear(samples)
        self._root = whisper.run(self.force([], language, []))

    def _expect(self, node: TokenNode, logits: Floats) -> None:
        super()._expect(node, logits)
        # Whisper is never without a candidate, so one of them gives the softmax's normalizer.
        best = node.candidates[0]
        self._next[node.number] = (logits + (best.log_probability - logits[best.token])).astype(np.float16)

    def texts(self, count: int, margin: float) -> list[str]:
        paths = self.whisper.run(search(self, self._root, Beam(count, margin, is_distinct=count > 1), is_final=True))
        return [self.whisper.tokens.text(path.tokens) for path in paths]

    def score(self, sentences: Iterable[Sentence]) -> dict[Sentence, float]:
        """Each sentence's log probability, floored at MOST_LOSS below the best."""
        wanted = list(sentences)
        self._known |= self._forward([words for words in dict.fromkeys(wanted) if words not in self._known])
        floor = max((self._known[words] for words in wanted), default=0) - MOST_LOSS
        return {words: max(self._known[words], floor) for words in wanted}

    def _forward(self, sentences: Sequence[Sentence]) -> dict[Sentence, float]:
        totals, bounds = dict.fromkeys(sentences, -math.inf), dict.fromkeys(sentences, -1e3)
        alive = [(words, self._root, 0.0, self._spellings.start(words), 0) for words in sentences]
        hopeless = -_HOPELESS - max(map(len, sentences), default=0)
        while alive:
            going_on: dict[Sentence, list[_Form]] = {}
            for words, group in itertools.groupby(alive, lambda each: each[0]):
                forms: dict[tuple[State, int], _Form] = {}
                for _, node, before, state, marks in group:
                    if self._spellings.moves(state).may_end:
                        ending = before + float(self._next[node.number][self.whisper.end_of_text])
                        totals[words] = float(np.logaddexp(totals[words], ending))
                    self._extend(forms, node, before, state, marks)
                going_on[words] = _pruned(forms.values(), totals[words])
            leaders = [forms[0].log_probability for forms in going_on.values() if forms]
            floor = max([*leaders, *totals.values(), *self._known.values(), hopeless]) - MOST_LOSS
            kept = []
            for words, own in going_on.items():
                if own and own[0].log_probability < floor:
                    bounds[words] = own[0].log_probability
                else:
                    kept += [(words, form) for form in own]
            branches = list(dict.fromkeys((form.parent, form.token) for _, form in kept))
            self.whisper.run(self.extend(branches))
            alive = [(words, f.parent.children[f.token], f.log_probability, f.state, f.marks) for words, f in kept]
        # A sentence that was dropped had yet to pay for its remaining words, so it must not come out best.
        most = max([-1e3, *totals.values(), *self._known.values()])
        return {words: total if total > -math.inf else min(bounds[words], most) for words, total in totals.items()}

    def _extend(
        self, forms: dict[tuple[State, int], _Form], node: TokenNode, before: float, state: State, marks: int
    ) -> None:
        if node.position + 1 >= self.whisper.spec.positions:
            return
        tokens, starts, targets, _, whole = self._spellings.moves(state)
        each = self._next[node.number][tokens].astype(np.float32)
        sums = np.logaddexp.reduceat(each, starts[:-1])
        ranked = np.argsort(-sums, kind="stable").tolist()
        for run in dict.fromkeys([*ranked[: _FORMS + 1], *[run for run in ranked if run in whole][:1]]):
            if (count := 0 if run else marks + 1) > _MOST_MARKS:
                continue
            token = int(tokens[starts[run] + each[starts[run] : starts[run + 1]].argmax()])
            form = _Form(before + float(sums[run]), node, token, targets[run], count, run in whole)
            if other := forms.get(key := (form.state, count)):
                both = float(np.logaddexp(form.log_probability, other.log_probability))
                form = max(form, other, key=lambda each: each.log_probability)._replace(log_probability=both)
            forms[key] = form


def _pruned(forms: Iterable[_Form], finished: float) -> list[_Form]:
    """Best first. `finished` is the log probability of the sentence's forms that have ended."""
    ranked = sorted(forms, key=lambda form: -form.log_probability)
    best = max([finished, *(form.log_probability for form in ranked)])
    kept = [form for form in ranked[:_FORMS] if form.log_probability >= best - _FORM_MARGIN]
    if finished > -math.inf or any(form.ends_word for form in kept):
        return kept
    return kept + [form for form in ranked if form.ends_word and form.log_probability >= best - _WHOLE_MARGIN][:1]
