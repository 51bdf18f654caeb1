"""The hybrid decoder: the HMM search over the network's scores, with the search processors around it."""

from collections.abc import Callable, Sequence

import numpy as np

from ..contracts.endpointer import Progress
from ..contracts.timeline import FRAME_SAMPLES, FRAME_SECONDS, Timeline
from ..contracts.utterance import Cause, DecodedWord, Hypothesis, Result
from ..events import Event
from ..text.vocabulary import Vocabulary
from ..util.arrays import Floats
from .acoustic.network import Scores
from .buffer import ScoreBuffer
from .context import DecodingContext
from .levels import with_states
from .model import Model
from .processors import Decoding, SearchProcessor
from .search.search import BestPath, PathWord, SearchResult
from .slots import MIN_CARRIER_CONFIDENCE, with_free_slots
from .voice import VoiceActivity, speech_strength

_IDLE_FRAMES = 150
"""While nobody speaks, the search restarts this often, which bounds its memory."""
_OVERLAP_FRAMES = {"pause": 8, "length": 150, "end": 0}
"""After an endpoint, the next utterance is searched from this far back, in case its first word had begun there."""
_STRETCH_MARGIN_FRAMES, _MOST_TRIMMED_FRAMES, _WORD_GAP_FRAMES = 12, 2, 3


class HybridDecoder:
    """It runs on every stream. Frames count from where the search last restarted."""

    def __init__(
        self,
        model: Model,
        timeline: Timeline,
        context: DecodingContext,
        processors: Sequence[SearchProcessor],
        transcribe: Callable[[Timeline, Vocabulary], Result] | None,
    ) -> None:
        """`transcribe` is that of a better recognizer, for free slots and for speech outside a grammar."""
        self.timeline, self._processors, self._transcribe = timeline, processors, transcribe
        self.context = self.next_context = context
        self.look_ahead = model.network.geometry.delay_frames * FRAME_SAMPLES
        self._language = model.manifest.languages[0] if len(model.manifest.languages) == 1 else None
        self.path: BestPath
        """After `advance`."""
        self.is_searched_ahead = False
        self._last_word_end = 0

    def begin(self) -> None:
        """The next scores start at the timeline's origin."""
        self.buffer, self._set_aside = ScoreBuffer(self.timeline), list[Scores]()
        self.restart(0, self.next_context)

    def restart(self, first_frame: int, context: DecodingContext, may_continue: bool = False) -> None:
        """Start a new search over the frames from `first_frame` on. With `may_continue`, the n-gram history stays."""
        self.context, self._utterance = context, Decoding(context, self.buffer)
        self.buffer.drop(first_frame)
        self.buffer.blocks += self._set_aside
        self._set_aside = []
        context.search.restart(may_continue, at_start=self.buffer.offset == 0)
        self.voice = VoiceActivity()
        self.onset: int | None = None
        for processor in self._processors:
            processor.start(self._utterance)
        for scores in self.buffer.parts():
            self._search(scores)

    def restart_at(self, time: float) -> None:
        self.restart(self.frame(time), self.next_context)

    def skip_silence(self) -> None:
        self.restart(max(self.voice.frames - _OVERLAP_FRAMES["pause"], 0), self.next_context)

    def next_utterance(self, cause: Cause, had_words: bool) -> None:
        """After `finalize`."""
        # A command may just have begun, under words of the grammar that were rejected.
        taken = self._last_word_end if had_words or cause != "length" or not self.context.grammar else 0
        first_frame = max(self.voice.frames - _OVERLAP_FRAMES[cause], taken)
        self.restart(first_frame, self.next_context, may_continue=had_words and self.context.grammar is None)

    def narrow(self, first_frame: int, scores: Floats) -> None:
        """Decode these scores alone, in place of their frames. Later frames come back with the next `restart`."""
        blocks, later, excess = self.buffer.blocks, list[Scores](), self.voice.frames - first_frame - len(scores)
        while excess > 0:
            block = blocks.pop()
            if (kept := len(block.states) - excess) > 0:
                blocks.append(block.between(0, kept))
                block = block.between(kept, kept + excess)
            later.insert(0, block)
            excess -= len(block.states)
        for index in reversed(range(len(blocks))):
            if count := min(len(own := blocks[index].states), len(scores)):
                blocks[index] = with_states(blocks[index], np.concatenate([own[:-count], scores[-count:]]))
                scores = scores[:-count]
        self.restart(first_frame, self.context)
        self._set_aside = later

    def time(self, frame: int) -> float:
        return self.buffer.time(min(frame, self.voice.frames))

    def frame(self, time: float) -> int:
        return min(max(round((time - self.time(0)) / FRAME_SECONDS), 0), self.voice.frames)

    @property
    def now(self) -> float:
        return self.buffer.time(self.voice.frames)

    @property
    def onset_time(self) -> float | None:
        return None if self.onset is None else self.time(self.onset)

    @property
    def speech_end(self) -> float:
        return self.time(self.voice.frames - self.voice.trailing_silence)

    @property
    def progress(self) -> Progress:
        length, silence = self.voice.frames, self.voice.pause_frames(self.path.trailing_silence)
        has_grammar = self.context.grammar is not None
        found = Progress(self.now, length * FRAME_SECONDS, silence * FRAME_SECONDS, self.path.final_cost, has_grammar)
        for processor in self._processors:
            found = processor.progress(self._utterance, found, self.voice.trailing_silence * FRAME_SECONDS)
        return found

    @property
    def has_idled(self) -> bool:
        return self.voice.frames >= _IDLE_FRAMES

    @property
    def is_in_a_word(self) -> bool:
        return not self.context.grammar and self.voice.trailing_silence < _WORD_GAP_FRAMES

    @property
    def is_constrained(self) -> bool:
        """True when a grammar or a processor rules out some word sequences."""
        has_grammar = self.context.grammar is not None or self.context.decoder is not None
        return has_grammar or any(each.is_constraining for each in self._processors)

    def native_search_callback(self) -> object | None:
        """With it, the network's native call also searches the next block. None when its scores will change."""
        self.is_searched_ahead = not self.buffer.is_rescored
        return self.context.search.hook if self.is_searched_ahead else None

    def advance(self, block: Scores, kept_frames: int | None = None) -> None:
        """With `kept_frames`, only keep so many, and do not search them. A `restart` must follow."""
        self.timeline.advance(speech_strength(block.states), self.look_ahead)
        scores, is_searched, self.is_searched_ahead = self.buffer.add(block), self.is_searched_ahead, False
        if kept_frames is not None:
            self.buffer.drop(excess := max(self.voice.frames + len(scores) - kept_frames, 0))
            self.voice.frames += len(scores) - excess
            return
        if is_searched:
            self.voice.advance(scores)
        else:
            self._search(scores)
        self.path = self.context.search.best_path()
        self._note_onset(self.path.words)

    def review(self, number: int, committed: int) -> list[Event]:
        """Let the processors see the utterance so far."""
        if self._decodes_again(self.path.words, committed, is_over=False):
            self.path = self.context.search.best_path()
        return [event for processor in self._processors for event in processor.events(number)]

    def draft(self) -> Sequence[DecodedWord]:
        return (self.partial(Hypothesis()) or Hypothesis()).words

    def partial(self, shown: Hypothesis) -> Hypothesis | None:
        path, done = self.path, shown.committed
        words = path.words + path.coming
        # Nothing is committed early while the whole phrase may yet be rejected or repaired.
        settled = 0 if self.is_constrained else path.settled
        if settled <= done:
            texts = [word.word for word in words]
            if texts == [word.word for word in shown.words]:
                return None
            if any(tuple(texts) in processor.banned for processor in self._processors):
                return None
        fresh = self._timed(words[done:], self.context.search.live_margins(done), path.agreement[done:])
        return Hypothesis([*shown.words[:done], *fresh], settled)

    def finalize(self, shown: Hypothesis, cause: Cause) -> Result:
        done, found = shown.committed, self._end_search(cause)
        self._note_onset(found.words)
        if self._decodes_again(found.words, done, is_over=True):
            found = self._end_search(cause)
        for processor in () if self.context.decoder else self._processors:
            found = processor.rerank(self._utterance, found, done)
        self._last_word_end = min(found.words[-1].end if found.words else 0, self.voice.frames)
        verdict = self.context.judge(found, self.buffer.scores, self.voice.speech_frames)
        rejection = Result((), verdict.confidence, verdict.alternatives, quality=found.quality)
        if verdict.rejected and not done and (verdict.fixed_confidence or 0) < MIN_CARRIER_CONFIDENCE:
            return rejection
        fresh = self._timed(found.words[done:], found.margins[done:], [1.0] * len(found.words[done:]))
        slots = verdict.alternatives[0].slots if verdict.alternatives else {}
        result = Result([*shown.words[:done], *fresh], verdict.confidence, verdict.alternatives, slots, found.quality)
        if verdict.fixed_confidence is not None:
            plain = rejection if verdict.rejected else result
            result = with_free_slots(self.context, result, verdict.fixed_confidence, self._transcribed) or plain
        return self._written(result) if self.context.grammar else result

    def with_fallback(self, result: Result) -> Result:
        """After `finalize`. What a grammar and the processors have rejected may be decoded again as dictation."""
        for processor in self._processors if self.context.grammar else ():
            result = processor.conclude(self._utterance, result)
        if result.words or not self.context.grammar or not self.context.has_fallback:
            return result
        later, self._set_aside = self._set_aside, []
        self.restart(0, self.context.dictation)
        result, self._set_aside = self.finalize(Hypothesis(), "end"), later
        return (self._transcribed(result.words) if self.voice.onset is not None else None) or result

    def with_language(self, result: Result) -> Result:
        return result if result.language else result._replace(language=self._language)

    def suspend(self, number: int, draft: Result) -> None:
        for processor in self._processors:
            processor.suspend(number, draft)

    def _transcribed(self, words: Sequence[DecodedWord]) -> Result | None:
        if self._transcribe is None or not words:
            return None
        first = max(self.frame(words[0].start) - _STRETCH_MARGIN_FRAMES, 0)
        end = min(self.frame(words[-1].end) + _STRETCH_MARGIN_FRAMES, self.voice.frames)
        return self._transcribe(self.buffer.stretch(first, end, words), self.context.vocabulary)

    def _written(self, result: Result) -> Result:
        """Sentence templates are written as `hassil` needs them: with digits, and names as their lists have them."""
        found = self.context.interpret([word.word for word in result.words]) if result.words else None
        if not found or not found.written:
            return result
        return result._replace(words=[w._replace(written=t) for w, t in zip(result.words, found.written, strict=True)])

    def _search(self, scores: Floats) -> None:
        self.context.search.advance(scores, self.buffer.entry_costs)
        self.voice.advance(scores)

    def _note_onset(self, words: Sequence[PathWord]) -> None:
        self.onset = words[0].start if words and self.voice.onset is None else self.voice.onset

    def _decodes_again(self, words: Sequence[PathWord], committed: int, is_over: bool) -> bool:
        """Committed words rule it out; the new scores then hold only for what follows."""
        wishes = [processor.review(self._utterance, words, is_over) for processor in self._processors]
        if committed or not any(wishes):
            return False
        self.context.search.restart(at_start=self.buffer.offset == 0)
        for scores in self.buffer.parts():
            self.context.search.advance(scores, self.buffer.entry_costs)
        return True

    def _end_search(self, cause: Cause) -> SearchResult:
        sentences = max([self.context.sentences_wanted, *(each.sentences_wanted for each in self._processors)])
        if cause == "end":
            return self.context.search.finish(sentences)
        return self.context.search.conclude(sentences, in_pause=cause == "pause")

    def _timed(
        self, words: Sequence[PathWord], margins: Sequence[float], stabilities: Sequence[float]
    ) -> list[DecodedWord]:
        confidence, time = self.context.word_confidence, self.time
        return [
            DecodedWord(word.word, time(self._start_of(word)), time(word.end), confidence(word, margin), stability)
            for word, margin, stability in zip(words, margins, stabilities, strict=True)
        ]

    def _start_of(self, word: PathWord) -> int:
        """The search leaves the silence a little before the network hears speech."""
        return max(word.start, min(self.voice.onset or 0, word.start + _MOST_TRIMMED_FRAMES, word.end - 2))
