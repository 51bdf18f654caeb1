"""The family's last word on a command in the built-in model's language.

It searches the grammar itself where that model is in doubt, as across a room. And it checks each accepted command
against free decoding, since a grammar's search bends any speech into its nearest sentence.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from rapidfuzz.distance import Levenshtein

from ...contracts.family import Searcher
from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import FRAME_SECONDS
from ...contracts.utterance import Result, Sentence
from ...errors import GrammarError
from ...hybrid.model import Model
from ...hybrid.processors import Decoding, SearchProcessor
from ...hybrid.search.confidence import probability
from ...hybrid.search.forced import align_utterance
from ...hybrid.search.search import SearchResult
from ...text.lexicon.lexicon import Pronunciation
from ..rescoring.costs import NEVER, meaning_of, readings, spoken_frames
from ..rescoring.second_opinion import SecondOpinion
from ..style.processor import StyleStage
from .search import LONGEST_SECONDS, CommandSearch, HybridOpinion

CHANGE_WEIGHTS = (-5.86, 0.285, 0.184, 0.358, 0.732)
"""Logistic weights of `change_evidence`, from `tools/data/fit_commands.py`."""
_SURE = 0.9
_NAME_LOG_ODDS = 1.0
"""People name things that a list lacks more often than they change the fixed words."""
_GREEDY, _WIDER = (1, 0.0), (3, 3.0)
_FILLERS = frozenset(
    """um uh er erm ah eh oh hmm mm mhm well so okay ok alright hey hi please thanks thank you just kindly now
    a an the""".split()
)
_MOST_CHANGES = 4
"""With more, free decoding has misheard much, and only the longest count."""


def changes(command: Sentence, heard: Sentence) -> list[tuple[slice, Sentence]]:
    """The stretches of the command that differ by more than fillers, each with what was heard there."""
    blocks = [(0, 0, 0), *((b.a, b.b, b.size) for b in Levenshtein.opcodes(command, heard).as_matching_blocks())]
    found = []
    for (first, other, size), (end, other_end, _) in itertools.pairwise(blocks):
        place, words = slice(first + size, end), heard[other + size : other_end]
        if [word for word in command[place] if word not in _FILLERS] != [w for w in words if w not in _FILLERS]:
            found.append((place, words))
    return sorted(found, key=lambda each: -len("".join(each[1])))[:_MOST_CHANGES]


def change_evidence(family_gain: float, cost: float, changed_cost: float, words: int) -> list[float]:
    """That a changed stretch is what was said. The costs are the hybrid's, for a command of so many words.

    In noise or echoes every word costs more, and a gain then means less.
    """
    gain, clarity = min(max(cost - changed_cost, -10), 30), 1 / (1 + min(cost, changed_cost) / words)
    return [1.0, min(max(family_gain, -4), 12), gain, gain * clarity, clarity]


class CommandCheck(Stage, SearchProcessor):
    def __init__(self, stream: StreamState, model: Model, opinion: SecondOpinion, style: StyleStage | None) -> None:
        super().__init__(stream)
        self._model, self._opinion, self._style = model, opinion, style

    def rerank(self, utterance: Decoding, result: SearchResult, committed: int) -> SearchResult:
        self._found = result
        return result

    def conclude(self, utterance: Decoding, result: Result) -> Result:
        (context, buffer), family = utterance, self._opinion.usual.family
        # A repair has parts of an earlier take, and must not give what the user has rejected.
        is_repair = self._style and (self._style.take.earlier or self._style.is_constraining)
        if context.grammar is None or not buffer.blocks or is_repair:
            return result
        span = spoken_frames(utterance, self._found)
        if not 0 < (span.stop - span.start) * FRAME_SECONDS <= LONGEST_SECONDS:
            return result
        searcher = self._opinion.searcher(utterance, span)
        is_doubtful = result.confidence < _SURE and not self._has_slot(utterance, result)
        if not result.words or (is_doubtful and not self._has_homophone(utterance)):
            search = CommandSearch(family, context.grammar, searcher.language, self.stream.config)
            searched, cost = search.search(searcher), cache(partial(self._acoustic_cost, utterance))
            hybrid = HybridOpinion(cost, next(readings(searched.text, searcher.language, ())), result.confidence)
            found = search.result(searched, buffer.time(span.start), hybrid)
            if found.words and (not result.words or found.confidence > result.confidence):
                result = found
        if not result.words:
            return result
        # The two doubts have mostly the same cause, so they do not multiply.
        most = 1 - self._doubt(utterance, searcher, tuple(word.word for word in result.words))
        share = min(most / max(result.confidence, 1e-6), 1.0)
        listed = tuple(replace(each, confidence=round(each.confidence * share, 4)) for each in result.alternatives)
        result = result._replace(confidence=result.confidence * share, alternatives=listed)
        return result._replace(words=(), slots={}, quality=family.quality) if most < context.threshold else result

    def _has_slot(self, utterance: Decoding, result: Result) -> bool:
        """Then its confidence is low for the slot's words, which do not decide on rejection."""
        found = utterance.context.interpret([word.word for word in result.words])
        return bool(found and found.free)

    def _doubt(self, utterance: Decoding, searcher: Searcher, command: Sentence) -> float:
        """The probability that something else was said."""
        own = next(readings(" ".join(command), searcher.language, ()))
        rivals = self._rivals(utterance, searcher, command, own, _GREEDY)
        if any(rivals.values()):  # An unlisted name may be spelled rightly only in its next texts.
            wider = self._rivals(utterance, searcher, command, own, _WIDER)
            rivals |= {words: True for words, is_name in wider.items() if is_name}
        if not rivals:
            return 0.0
        scores, cost, doubts = searcher.score([own, *rivals]), self._acoustic_cost(utterance, own), []
        for words, is_name in rivals.items():
            gain = scores[words] - scores[own]
            evidence = change_evidence(gain, cost, self._acoustic_cost(utterance, words), len(own))
            doubts.append(probability(evidence, CHANGE_WEIGHTS, _NAME_LOG_ODDS * is_name))
        return max(doubts)

    def _rivals(
        self, utterance: Decoding, searcher: Searcher, command: Sentence, own: Sentence, beam: tuple[int, float]
    ) -> dict[Sentence, bool]:
        """The command's `own` spoken words with one change that was heard, and whether that is in a list's item."""
        context, rivals, found = utterance.context, {}, utterance.context.interpret(command)
        items = (command[match.first : match.end] for match in (found.matches if found else ()))
        names = {word for item in items for word in item}
        for text in searcher.texts(*beam):
            heard = min(readings(text, searcher.language, own), key=partial(Levenshtein.distance, own))
            for place, words in changes(own, heard):
                changed = (*own[: place.start], *words, *own[place.stop :])
                sounds_alike = self._phones(utterance, own[place]) == self._phones(utterance, words)
                if changed and not sounds_alike and meaning_of(context, changed) != meaning_of(context, command):
                    rivals[changed] = not names.isdisjoint(own[place])
        return rivals

    def _has_homophone(self, utterance: Decoding) -> bool:
        """Whether the hybrid's doubt is between sentences that sound the same. Whisper cannot settle that."""
        best = [tuple(words) for _, words in self._found.sentences[:2]]
        return len(best) == 2 and self._phones(utterance, best[0]) == self._phones(utterance, best[1])

    def _sounds(self, utterance: Decoding, words: Sentence) -> Iterator[Sequence[Pronunciation]]:
        for word in words:
            try:
                yield utterance.context.vocabulary.overrides.get(word) or self._model.pronouncer.pronounce(word)
            except GrammarError:  # Whisper may write in any script.
                continue

    def _phones(self, utterance: Decoding, words: Sentence) -> list[int]:
        return [phone for ways in self._sounds(utterance, words) for phone in ways[0]]

    def _acoustic_cost(self, utterance: Decoding, words: Sentence) -> float:
        sounds = list(self._sounds(utterance, words))
        aligned = sounds and align_utterance(self._model.hmm, words[: len(sounds)], sounds, utterance.buffer.parts())
        return aligned.acoustic_cost if aligned else NEVER
