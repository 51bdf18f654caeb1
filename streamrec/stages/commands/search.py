"""Commands from a family's own search of a grammar, which needs no pronunciations."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from ...config import Config
from ...contracts.family import Candidate, Family, Searched, Searcher
from ...contracts.utterance import DecodedWord, Result, Sentence, rival_probabilities
from ...events import Alternative
from ...hybrid.search.confidence import probability
from ...text.grammar.automaton import Interpretation
from ...text.grammar.grammar import Grammar
from ...text.grammar.speller import Speller, letters, numerals
from ...text.spoken import fold
from ...text.written import spoken_form

LONGEST_SECONDS = 29.0
WEIGHTS = (0.605, 1.185, -0.357, -2.523, -0.175, -1.937, -0.492)
JOINT_WEIGHTS = (-1.606, 1.483, -0.27, -0.79, 0.313, -0.435, -0.346, -0.111, 0.204)
"""Logistic weights of `sentence_evidence`, alone and with the hybrid's, from `tools/data/fit_commands.py`."""
_SHARPNESS = 0.8
"""Turns a lead over another meaning into log odds."""
_MOST_RIVALS, _CERTAINTY_LETTERS = 6, 5
_ACOUSTIC_WEIGHT = 0.4


class Command(NamedTuple):
    words: Sequence[DecodedWord]
    meaning: Interpretation
    candidate: Candidate

    @property
    def sentence(self) -> Sentence:
        return tuple(word.word for word in self.words)

    @property
    def score(self) -> float:
        return self.candidate.log_probability - self.candidate.cost


class HybridOpinion(NamedTuple):
    """What the built-in model adds, in its own language."""

    acoustic_cost: Callable[[Sentence], float]
    heard: Sentence
    """The family's free decoding."""
    confidence: float

    def rescored(self, command: Command) -> Command:
        cost = command.candidate.cost + _ACOUSTIC_WEIGHT * self.acoustic_cost(command.sentence)
        return command._replace(candidate=command.candidate._replace(cost=cost))

    def evidence(self, command: Command) -> list[float]:
        """Where free decoding has only misheard, its words fit the phones no better than the command's."""
        gain = self.acoustic_cost(command.sentence) - self.acoustic_cost(self.heard)
        return [min(max(gain, -20), 40), math.log(max(self.confidence, 1e-3))]


def _without_articles(meaning: Interpretation) -> tuple[object, ...]:
    return tuple(part for part in meaning.meaning if part not in ("a", "an", "the"))


def _said(text: str, language: str) -> str:
    """Its letters, with numbers and signs in words."""
    return letters("".join(word for token in text.split() for word in spoken_form(token, language))).decode()


def _worst_stretch(heard: str, own: str) -> float:
    """Of letters that differ, less those between them that agree. A misspelling gives less than another word."""
    worst = run = 0.0
    for edit in Levenshtein.opcodes(heard, own):
        size = max(edit.src_end - edit.src_start, edit.dest_end - edit.dest_start)
        run = max(run - size / 2, 0) if edit.tag == "equal" else run + size
        worst = max(worst, run)
    return worst


def sentence_evidence(command: Command, searched: Searched, language: str, more: Sequence[float]) -> list[float]:
    """That the speech was this sentence, from how it compares with free decoding."""
    heard, own = _said(searched.text, language), _said(command.candidate.text, language)
    free = {index for slot in command.meaning.free for index in slot}
    fixed = max(len(_said(" ".join(w.word for n, w in enumerate(command.words) if n not in free), language)), 1)
    loss = max(searched.log_probability - command.candidate.log_probability, 0.0)
    # A loss counts less where Whisper is unsure of its own text.
    certainty = math.exp(_CERTAINTY_LETTERS * searched.log_probability / max(len(heard), 1))
    edits, surplus = Levenshtein.distance(heard, own), abs(len(heard) - len(own))
    differences = min(_worst_stretch(heard, own), 12), min(edits / fixed, 1.5), min(surplus, 8)
    return [1.0, math.log(fixed), loss * certainty, min(loss / fixed, 3), *differences, *more]


class CommandSearch:
    def __init__(self, family: Family, grammar: Grammar, language: str, config: Config) -> None:
        self.family, self.grammar, self.language, self._config = family, grammar, language, config
        self._interpret = lru_cache(64)(grammar._interpret)

    def search(self, searcher: Searcher) -> Searched:
        return searcher.search(Speller(self.grammar, self.language), self._config.nbest)

    def result(self, searched: Searched, origin: float, hybrid: HybridOpinion | None = None) -> Result:
        """`origin` is the time at which the recording began."""
        commands = list(self._commands(searched))
        if hybrid:
            commands = sorted(map(hybrid.rescored, commands), key=lambda each: -each.score)
        if not commands:
            return Result((), 0.0, quality=self.family.quality, language=self.language)
        best, meanings = commands[0], {_without_articles(each.meaning): each.score for each in reversed(commands)}
        more = hybrid.evidence(best) if hybrid else []
        fit = probability(sentence_evidence(best, searched, self.language, more), JOINT_WEIGHTS if more else WEIGHTS)
        heard, own = numerals(searched.text), numerals(best.candidate.text)
        if heard - own and own - heard:  # The number that was said is outside the grammar's range.
            fit = 0.0
        fixed = fit / sum(math.exp(_SHARPNESS * (score - best.score)) for score in meanings.values())
        slots = (best.words[index].confidence for slot in best.meaning.free for index in slot)
        confidence, listed = fixed * math.sqrt(math.prod(slots)), commands[: self._config.nbest]
        chances = [confidence, *rival_probabilities(confidence, [best.score - each.score for each in listed[1:]])]
        alternatives = tuple(map(_alternative, listed, chances))
        words = [
            word._replace(start=origin + word.start, end=origin + word.end, confidence=max(word.confidence, confidence))
            for word in best.words
            if fixed >= self._config.threshold
        ]
        named = alternatives[0].slots if words else {}
        return Result(words, confidence, alternatives, named, self.family.quality, self.language)

    def _commands(self, searched: Searched) -> Iterator[Command]:
        """The automaton may allow more than the grammar does, like a number outside its range."""
        for candidate in searched.candidates[: self._config.nbest + _MOST_RIVALS]:
            sentence: Sentence = tuple(word.word for word in candidate.words)
            if (meaning := self._interpret(sentence)) is None:
                continue
            words = list(candidate.words)
            if meaning.written:
                words = [word._replace(written=text) for word, text in zip(words, meaning.written, strict=True)]
            is_english = self.language == "en"
            yield Command(words, meaning, candidate) if is_english else _in_digits(_elided(words), meaning, candidate)


def _elided(words: list[DecodedWord]) -> list[DecodedWord]:
    """An article like the French l' is written together with the next word."""
    texts = [word.word if word.written is None else word.written for word in words]
    for index in reversed(range(len(words) - 1)):
        if texts[index].endswith("'") and fold(texts[index + 1]).startswith(tuple("aeiouyh")):
            texts[index : index + 2] = texts[index] + texts[index + 1], ""
    return [word._replace(written=text) for word, text in zip(words, texts, strict=True)]


def _in_digits(words: list[DecodedWord], meaning: Interpretation, candidate: Candidate) -> Command:
    """The built-in rules have English words, so in another language their numbers are given in digits."""
    slots, kept = dict(meaning.slots), list(range(len(words)))
    for first, end, _, written in reversed(meaning.matches):
        if numerals(written) == {written} and words[first].word != written:
            said = " ".join(word.word for word in words[first:end])
            slots = {name: text.replace(said, written) for name, text in slots.items()}
            words[first:end] = [words[first]._replace(word=written, end=words[end - 1].end)]
            del kept[first + 1 : end]
    free = tuple(range(kept.index(slot.start), kept.index(slot.start) + len(slot)) for slot in meaning.free)
    return Command(words, meaning._replace(slots=slots, free=free), candidate)


def _alternative(command: Command, confidence: float) -> Alternative:
    text, meaning = " ".join(word.word for word in command.words), command.meaning
    values = copy.deepcopy(dict(meaning.values))
    return Alternative(text, round(confidence, 4), dict(meaning.slots), intent=meaning.intent, values=values)
