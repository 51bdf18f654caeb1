"""One stream's own words: added ones, their pronunciations, boosted phrases and keywords."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import GrammarError
from .lexicon.dictionary import Entry, read_dictionary
from .lexicon.lexicon import Lexicon, Pronunciation
from .lexicon.names import with_full_names
from .lexicon.pronouncer import MAX_VARIANTS, Pronouncer
from .lm.ngram import UNKNOWN
from .spoken import shown_form, written_words
from .wordgraph import GraphBuilder, WordGraph

_log = logging.getLogger(__name__)

MAX_PHRASES = 10_000
MAX_PHRASE_WORDS = 20
# In nats. The n-gram model gives a common word about 7, and a name that it knows about 15.
_ADDED_WORD_COST, _BOOSTED_COST = 10.0, 6.5

Phrase = tuple[str, ...]


@contextmanager
def _naming_line(path: Path, entry: Entry) -> Iterator[None]:
    try:
        yield
    except GrammarError as cause:
        raise GrammarError(f"{path}, line {entry.line}: {cause}") from cause


class Vocabulary:
    def __init__(self, pronouncer: Pronouncer, lexicon: Lexicon) -> None:
        self.pronouncer, self._lexicon = pronouncer, lexicon
        self._costs: dict[Phrase, float] = {}
        self._written: dict[Phrase, str] = {}
        self._guessed: dict[str, list[Pronunciation]] = {}
        self.overrides: dict[str, list[Pronunciation]] = {}
        self.keywords: list[Phrase] = []
        self.revision = 0
        """Grows whenever the phrases or their pronunciations may have changed."""

    def own_phrases(self) -> dict[Phrase, tuple[str, float]]:
        """Each added, boosted and spotted phrase: its text with the user's capitals, and its cost in nats."""
        costs = dict.fromkeys(self.keywords, _BOOSTED_COST) | self._costs
        return {phrase: (self._written[phrase], cost) for phrase, cost in costs.items()}

    def own_words(self) -> Iterator[str]:
        return (word for phrase in itertools.chain(self._costs, self.keywords) for word in phrase)

    def add_word(self, written: str, pronunciations: Sequence[str] = ()) -> None:
        if len(written.split()) != 1 or not written_words(written):
            raise GrammarError(f"{written[:40]!r} is not one word. Add each word, then boost the phrase.")
        variants = [variant for given in pronunciations[:MAX_VARIANTS] for variant in self.pronouncer.parse(given)]
        self._check_room(1)
        if variants:
            self.overrides[shown_form(written_words(written)[0])] = variants
        self._costs.setdefault(self._phrase(written), _ADDED_WORD_COST)

    def read_dictionary(self, path: Path, for_dictation: bool = True) -> None:
        """Each line is a word, then its phones or words that sound the same; or just a word or a phrase.

        Its words are added to dictation. If they are too many, only those that the lexicon lacks are added, or none
        if those are still too many. The pronunciations are always used.
        """
        entries = list(read_dictionary(path))
        sounds = self.pronouncer.as_phones([entry.sounds for entry in entries])
        entries = [Entry(line, word, own) for (line, word, _), own in zip(entries, sounds, strict=True)]
        given: dict[str, list[Pronunciation]] = {}
        first_entries: dict[str, Entry] = {}
        for entry in with_full_names(path, entries, self.pronouncer, self._lexicon):
            with _naming_line(path, entry):
                variants = self.pronouncer.parse(" ".join(entry.sounds)) if entry.sounds else []
            first_entries.setdefault(word := shown_form(entry.word), entry)
            if variants:
                given[word] = list(dict.fromkeys(given.get(word, []) + variants))[:MAX_VARIANTS]
        words: dict[str, Entry] = {}
        for word, entry in first_entries.items():
            # Phrases lose their punctuation, so "inc." also stands for "inc"; but "a." must not replace "a".
            bare = [word] if word.isalpha() or " " in word else written_words(word)
            if len(bare) == 1 and (bare[0] == word or bare[0] not in first_entries):
                words[bare[0]] = entry
                given |= {bare[0]: given[word]} if word in given else {}
        self.overrides |= given
        room = MAX_PHRASES - len(self._costs)
        if len(words) > room:
            words = {word: entry for word, entry in words.items() if self._lexicon.number(word) == UNKNOWN}
        if len(words) > room:
            if for_dictation:
                _log.warning(
                    f"{path} has {len(words):,} new words, and dictation takes at most {MAX_PHRASES:,}, so only its "
                    "pronunciations are used. To dictate its words, give it to `streamrec lm` with a text or a model."
                )
            return
        all_capitals = all(entry.word == entry.word.upper() for entry in words.values())
        for entry in words.values():
            with _naming_line(path, entry):
                self._costs.setdefault(phrase := self._phrase(entry.word), _ADDED_WORD_COST)
            if all_capitals and entry.sounds:  # The style of CMUdict and HTK, and not how the word is written
                self._written[phrase] = entry.word.lower()

    def pronounce_text(self, words: Sequence[str]) -> dict[str, list[Pronunciation]]:
        """For running text, where "g" after "5" is also "grams". A symbol that cannot be said is left out."""
        sounds: dict[str, list[Pronunciation]] = {}
        said = map(tuple, self.pronouncer.writing.token_words(words))
        for word, reading in dict.fromkeys(zip(words, said, strict=True)):
            if given := self.overrides.get(shown_form(word)):
                sounds[word] = given
            elif reading or any(map(str.isalnum, word)):
                variants = sounds.get(word) or self.pronouncer.pronounce(word)
                sounds[word] = list(dict.fromkeys(variants + self.pronouncer.pronounce_words(reading)[:4]))
        return sounds

    def boost(self, text: str, weight: float) -> None:
        if not 0 <= weight <= 100:
            raise GrammarError(f"A boost of {weight} is outside 0 to 100. Use 1 for most phrases, and 0 to remove one.")
        self._check_room(1 if weight else 0)
        if weight:
            self._costs[self._phrase(text)] = _BOOSTED_COST - math.log(weight)
        else:
            self._costs.pop(tuple(map(shown_form, written_words(text))), None)

    def spot(self, keywords: Sequence[str]) -> None:
        self._check_room(len(keywords))
        self.keywords = list(dict.fromkeys(map(self._phrase, keywords)))

    def dictation_graph(self) -> WordGraph:
        """Dictation, which any of the stream's own phrases may interrupt at any point."""
        graph, costs = GraphBuilder(), {phrase: cost for phrase, (_, cost) in self.own_phrases().items()}
        hub = 0 if costs else graph.new_state()
        graph.add_arc(0, None, hub)
        graph.final_costs[hub] = 0.0
        # A third of the log(n) that a uniform prior would add, since few of the phrases sound alike.
        crowding = math.log(max(len(costs), 1)) / 3
        for (*leading, last), cost in costs.items():
            state, cost = 0, cost + crowding
            for word in leading:
                graph.add_arc(state, word, state := graph.new_state(), cost)
                cost = 0.5
            graph.add_arc(state, last, hub, cost, history=self._lexicon.number(self.pronouncer.writing.fold(last)))
        return graph.build(lambda word: self.overrides.get(word) or self._guessed[word])

    def _check_room(self, more: int) -> None:
        self.revision += 1
        if len(self._costs) + more > MAX_PHRASES:
            raise GrammarError(
                f"A stream holds at most {MAX_PHRASES:,} added words and phrases. Use a language model for more."
            )

    def _phrase(self, text: str) -> Phrase:
        written = written_words(text)
        if not 0 < len(written) <= MAX_PHRASE_WORDS:
            raise GrammarError(f"{text[:40]!r} is not a phrase of 1 to {MAX_PHRASE_WORDS} words. Shorten or split it.")
        for word in written:
            if shown_form(word) not in self.overrides:
                self._guessed[shown_form(word)] = self.pronouncer.pronounce(word)
        phrase = tuple(map(shown_form, written))
        self._written[phrase] = " ".join(written)
        return phrase
