"""Partial corrections: after a wrong "forty", "no, fourteen" gives the earlier command with that slot replaced."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...contracts.utterance import Sentence
from ...hybrid.context import DecodingContext
from ...hybrid.processors import Decoding
from ...hybrid.search.search import PathWord, SearchResult
from ...text.grammar.automaton import Interpretation
from ...text.numbers import CARDINALS, SCALES
from ..rescoring.costs import Costs, best_of, hybrid_confidence, meaning_of, reranked, sentences_of
from ..rescoring.second_opinion import Adjustment
from .fragments import LEAD_INS, denials_of, fragment_graph
from .repair import CANDIDATES, EARLIER_WEIGHT, Repair

# All in nats.
_LEAD, _UNTOLD_LEAD = 2.0, 5.0
"""The margin by which a correction must beat the grammar's best sentence, when expected and when not."""
_OTHER_INTENT, _OTHER_SLOT, _CUT_SLOT, _INSERTION, _REPLACED_WORD = 8.0, 5.0, 10.0, 4.0, 1.0
_MOST_SPLICE_COST = 4.0
"""Caps a fragment's splice cost: if the speaker changed their mind, the earlier take is no evidence."""
_MOST_EARLIER_COST = 4.0
_LIKELY, _UNLIKELY = 0.5, 0.01
_SPLICES = 4
_SURE_MARGIN = 8.0
_OPEN_WAIT, _WAIT_AFTER_TENS = 0.76, 0.16
"""In seconds, after a fragment that may go on: one that is shorter than what it replaces or is digits, and "forty"."""


class Splice(NamedTuple):
    cost: float
    command: Sentence
    replaced: slice
    """The replaced words of the earlier command."""
    fragment: slice
    """The words of this take that replace them."""


class Correction(NamedTuple):
    result: SearchResult
    replaced: Sentence
    is_lead_in: bool = False
    """True for a "no" alone, with the fragment still to come."""


class _FragmentContext(DecodingContext):
    """Decodes corrections. The meaning of each is the earlier command with that correction applied."""

    def __init__(self, repair: Repair, leads: Sequence[Sentence], tails: Sequence[Sentence], may_be_bare: bool) -> None:
        vars(self).update(vars(whole := repair.context))
        self._repair, self._leads, self._tails = repair, [*leads, *[()] * may_be_bare], [(), *tails]
        self._splices: dict[Sentence, list[Splice]] = {}
        # A bare fragment is always searched for, or a "no" would be made up for it.
        self.graph = fragment_graph(whole.graph, whole.vocabulary.pronouncer, repair.earlier.words, [*leads, ()], tails)
        self.search, self.has_free_slots, self._has_paraphrases = self.new_search(), False, True

    def interpret(self, words: Sequence[str]) -> Interpretation | None:
        if tuple(words) in LEAD_INS:
            return Interpretation()
        best = self.splices(tuple(words))[:1]
        return Interpretation(meaning=(meaning_of(self._repair.context, best[0].command),)) if best else None

    def splices(self, said: Sentence) -> list[Splice]:
        """Best first."""
        if said not in self._splices:
            found = sorted(self._all_splices(said), key=lambda splice: splice.cost)[:_SPLICES]
            # The earlier take's audio shows where the new words belong.
            costs = [EARLIER_WEIGHT * self._repair.earlier_cost(splice.command) for splice in found]
            added = (min(cost - min(costs), _MOST_EARLIER_COST) for cost in costs)
            found = [each._replace(cost=each.cost + cost) for each, cost in zip(found, added, strict=True)]
            self._splices[said] = sorted(found, key=lambda splice: splice.cost)
        return self._splices[said]

    def _all_splices(self, said: Sentence) -> Iterator[Splice]:
        context, earlier = self._repair.context, self._repair.earlier.words
        before = context.interpret(earlier)
        assert before is not None
        for lead, tail in itertools.product(
            [lead for lead in self._leads if said[: len(lead)] == lead],
            [tail for tail in self._tails if said[len(said) - len(tail) :] == tail],
        ):
            fragment = slice(len(lead), len(said) - len(tail))
            denied = {each[each.index("not") + 1 :] for each in (lead, tail) if "not" in each}
            places = itertools.combinations_with_replacement(range(len(earlier) + 1), 2) if said[fragment] else ()
            for first, end in places:
                if all(set(words) <= set(earlier[first:end]) for words in denied):
                    command = (*earlier[:first], *said[fragment], *earlier[end:])
                    if (after := context.interpret(command)) and not after.free:
                        cost = _change_cost(before, after, first, end, len(said[fragment]))
                        yield Splice(cost, command, slice(first, end), fragment)


def _change_cost(before: Interpretation, after: Interpretation, first: int, end: int, length: int) -> float:
    """The likeliest correction replaces one whole slot by about as many words, and keeps all else."""
    is_cut = any(span.first < edge < span.end for span in before.spans for edge in (first, end))
    changed = sum(before.slots[slot] != after.slots[slot] for slot in before.slots.keys() & after.slots.keys())
    return (
        _OTHER_INTENT * (before.intent != after.intent)
        + _OTHER_SLOT * (len(before.slots.keys() - after.slots.keys()) + max(changed - 1, 0))
        + _CUT_SLOT * is_cut
        + _INSERTION * (first == end)
        + _REPLACED_WORD * abs(end - first - length)
    )


def partial_correction(
    utterance: Decoding,
    result: SearchResult,
    repair: Repair,
    is_english: bool,
    is_expected: bool,
    consult: Callable[[Decoding, SearchResult, Adjustment], SearchResult],
) -> Correction | None:
    """None when the grammar's own `result` stands. Unless one `is_expected`, a correction needs words like "no"."""
    context, earlier, parts = utterance.context, repair.earlier.words, utterance.buffer.parts()
    lead = _LEAD if is_expected else _UNTOLD_LEAD
    to_beat = result.acoustic_cost - lead if result.complete and result.words else math.inf
    if to_beat < 0 or not (is_english or is_expected) or not (before := context.interpret(earlier)) or before.free:
        return None
    denials = denials_of(earlier) if is_english else []
    leads = [*LEAD_INS * is_english, *denials, *(("no", *each) for each in denials)]
    fragments = _FragmentContext(repair, leads, denials, is_expected)
    fragments.search.restart(at_start=utterance.buffer.offset == 0)
    for scores in parts:
        fragments.search.advance(scores)
    said = fragments.search.finish(2 * CANDIDATES)
    if not said.complete or not said.words or said.acoustic_cost >= to_beat:
        return None
    nothing = replace(result, words=[], margins=[], sentences=[], confidence=0.0)
    if context.interpret(first := tuple(word.word for word in said.words)):
        return None  # A whole sentence is an ordinary repeat.

    def usable(costs: Costs) -> Costs:
        """A fragment that fits nowhere stays as a rival, so that "two hundred" is not forced into a range."""
        commands = {words: found[0].command for words in costs if (found := fragments.splices(words))}
        return {w: c for w, c in costs.items() if w not in commands or not repair.is_wrong(commands[w], w == first)}

    own, heard = usable(sentences_of(said)), utterance._replace(context=fragments)
    splice_costs = {
        w: s[0].cost + EARLIER_WEIGHT * repair.earlier_cost(s[0].command) for w in own if (s := fragments.splices(w))
    }
    for words in own:
        own[words] += min(splice_costs.get(words, math.inf) - min(splice_costs.values(), default=0), _MOST_SPLICE_COST)
    said = reranked(fragments, parts, said, own)
    if not said.words:
        return None
    said = consult(heard, said, usable)
    confidence = hybrid_confidence(heard, said) if said.confidence is None else said.confidence
    # A noise is easily taken for a short "no", so a doubtful correction stands only where nothing else fits.
    if confidence < _LIKELY and (confidence < context.threshold or hybrid_confidence(utterance, result) > _UNLIKELY):
        return None
    if not (splices := fragments.splices(best := tuple(word.word for word in said.words))):
        return Correction(nothing, (), is_lead_in=True) if best in LEAD_INS and confidence >= _LIKELY else None
    # A fragment that repeats the earlier words corrects nothing.
    if splices[0].command == earlier:
        return Correction(nothing, ())
    commands: Costs = {}
    for words, cost in sentences_of(said).items():
        for splice in (each := fragments.splices(words)):
            if splice.command != earlier and not repair.is_wrong(splice.command, is_best=True):
                commands.setdefault(splice.command, cost + splice.cost - each[0].cost)
    places = {splice.command: splice.cost for splice in reversed(splices) if splice.command in commands}
    confidence *= _share(context, places)
    timed = _timed(said.words, earlier, splices[0])
    sentences = [(cost, list(command)) for command, cost in best_of(commands, CANDIDATES).items()]
    whole = replace(said, words=timed, margins=[_SURE_MARGIN] * len(timed), sentences=sentences, confidence=confidence)
    return Correction(whole, earlier[splices[0].replaced])


def wait_after_correction(utterance: Decoding, repair: Repair, is_english: bool, is_expected: bool) -> float:
    """In seconds, beyond the wait after a command. Infinite unless the audio so far is a whole correction."""
    search = utterance.context.new_search()
    search.restart(at_start=utterance.buffer.offset == 0)
    for scores in utterance.buffer.parts():
        search.advance(scores)
    found = partial_correction(
        utterance, search.finish(CANDIDATES), repair, is_english, is_expected, lambda _, r, __: r
    )
    words = found.result.words if found and (found.result.confidence or 0) >= _LIKELY else []
    if not found or not (said := [index for index, word in enumerate(words) if word.end > word.start]):
        return math.inf
    if not said[0] and len(said) > 1 and len(said) < len(words):  # The whole command may be under way again.
        return math.inf
    last = words[said[-1]].word
    if (
        len(said) < len(found.replaced)
        or last in SCALES
        or (len(said) > 1 and CARDINALS.get(words[said[-2]].word, 10) < 10)
    ):
        return _OPEN_WAIT
    return _WAIT_AFTER_TENS if CARDINALS.get(last, 0) >= 20 else 0.0


def _share(context: DecodingContext, places: Costs) -> float:
    """The posterior of the best place for the fragment in the earlier command."""
    meanings, odds, least = list[object](), 0.0, min(places.values(), default=0)
    for command, cost in best_of(places, len(places)).items():
        if (meaning := meaning_of(context, command)) not in meanings:
            meanings.append(meaning)
            odds += math.exp(least - cost)
    return 1 / odds if odds else 0.0


def _timed(said: Sequence[PathWord], earlier: Sentence, splice: Splice) -> list[PathWord]:
    """Words kept from the earlier command get a duration of zero."""
    fragment = said[splice.fragment]
    start, end = fragment[0].start, fragment[-1].end
    before = [PathWord(word, start, start, 0.0) for word in earlier[: splice.replaced.start]]
    return [*before, *fragment, *(PathWord(word, end, end, 0.0) for word in earlier[splice.replaced.stop :])]
