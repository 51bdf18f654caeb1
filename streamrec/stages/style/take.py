"""What is known of the utterance under way, as one take of what the speaker wants to say."""

from collections.abc import Callable, Sequence

from ...contracts.utterance import DecodedWord, Sentence
from ...hybrid.processors import Decoding
from ...hybrid.search.search import PathWord, SearchResult
from ...util.arrays import Floats
from ..rescoring.costs import sentences_of, spoken_frames
from .history import LONGEST_SOUND_FRAMES, PastTake, compress_scores, written_words
from .intonation import PitchTrack, said_words, stressed_word


class Take:
    def __init__(self, utterance: Decoding, chance_of_hyper: float) -> None:
        self.utterance, self.track, self.chance_of_hyper = utterance, PitchTrack(utterance.buffer), chance_of_hyper
        self.found: SearchResult | None = None
        """The search's own result, once the take has ended."""
        self.dictated: Sequence[PathWord] = ()
        """Whisper's words, in dictation."""
        self.earlier: PastTake | None = None
        """The take that this one repeats or corrects."""
        self.is_partial = False
        self.quality: str | None = None
        """The quality of the Whisper that rescored or transcribed it again."""
        self.replaced: Sentence = ()
        self.revised: Sentence = ()
        """Like `replaced`, as in the style event."""

    def find_stress(self, words: Sequence[PathWord]) -> int | None:
        """The index of the earlier answer's word that these stress."""
        assert self.earlier is not None
        index = stressed_word(self.earlier.said, said_words(self.track, words))
        self.replaced = () if index is None else self.earlier.words[index : index + 1]
        return index

    def remembered(
        self,
        number: int,
        said: Sequence[DecodedWord],
        wrong: frozenset[Sentence],
        scores: Callable[[int, int], list[Floats]],
        with_samples: bool,
    ) -> PastTake:
        """`scores` gives the log posteriors between two frames."""
        words, found, earlier = tuple(word.word for word in said), self.found, self.earlier
        past = PastTake(number, words, wrong, earlier.number if earlier else None, written_words(said))
        if earlier and self.is_partial:
            # The whole command was said only in the earlier take.
            past.wrong |= {earlier.words}
            past.scores, past.samples, past.acoustic_cost = earlier.scores, earlier.samples, earlier.acoustic_cost
        elif found and found.words:
            span = spoken_frames(self.utterance, found)
            if span.stop - span.start <= LONGEST_SOUND_FRAMES:
                past.acoustic_cost, past.sentences = found.acoustic_cost, tuple(sentences_of(found))
                past.scores = compress_scores(scores(span.start, span.stop))
                past.samples = self.utterance.buffer.audio(span.start, span.stop) if with_samples else None
                past.said = said_words(self.track, self._timed(words, found))
        return past

    def _timed(self, words: Sentence, found: SearchResult) -> Sequence[PathWord]:
        """The final's words in frames, whichever decoder gave them."""
        for timed in self.dictated, found.words:
            if tuple(word.word for word in timed) == words:
                return timed
        context, parts = self.utterance.context, self.utterance.buffer.parts()
        forced = context.force(words, parts) if words and all(map(context.search.pronunciations, words)) else None
        return forced.words if forced else ()
