"""The hybrid decoder: the HMM search over the network's scores, with the utterance processors around it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..contracts.decoder import DecodedWord, Endpoint, Evidence, Hypothesis, Result
from ..engine.plugins import Utterance, UtteranceProcessor
from ..events import Event, Final
from ..stages.commands.slots import fill_slots
from ..text.vocabulary import Vocabulary
from ..util.arrays import Floats
from .acoustic.context import FRAME_SECONDS
from .acoustic.network import Scores
from .buffer import ScoreBuffer
from .context import DecodingContext
from .levels import with_states
from .search.search import BestPath, PathWord, SearchResult
from .voice import VoiceActivity, is_speech

Rehearing = Callable[[Evidence, Vocabulary], Result | None]
"""Transcribes a finished utterance with a better model."""
_REHEARING_MARGIN = 12
_MOST_TRIMMED_FRAMES = 2
_DOUBT_IF_AGREED, _LEAST_CHANCE = 0.3, 0.5
"""Where the two differ in a slot, the hybrid's words stay only if it is sure and the better model is not."""
_SLOT_ODDS = 2.0
"""The words of a slot are right or wrong together, so the product of their confidences is too low."""
_HOPEFUL_FIXED_WORDS = 0.004
_NEUTRAL_LIKENESS, _LIKENESS_WEIGHT = 0.72, 20.0
"""The fixed words around a free slot gain or lose log odds by how alike the better model spells them."""


class HybridDecoder:
    """A `Decoder[Scores]`. Frames count from where the search last restarted."""

    def __init__(
        self, context: DecodingContext, processors: Sequence[UtteranceProcessor], rehear: Rehearing | None = None
    ) -> None:
        self.context, self._processors, self._rehear = context, processors, rehear
        self.path: BestPath
        """After `advance`."""
        self.is_search_lent = False
        self.last_word_end = 0
        """After `finalize`: the frame at which the result's words end."""

    def begin(self, time: float, context: DecodingContext) -> None:
        """The next scores start at `time`, and do not follow on from the last."""
        self._origin, self.buffer = time, ScoreBuffer()
        self._set_aside: list[Scores] = []
        self.restart(0, context)

    def restart(self, first_frame: int, context: DecodingContext, may_continue: bool = False) -> None:
        """Start a new search over the frames from `first_frame` on. With `may_continue`, the n-gram history stays."""
        self.context, self._utterance = context, Utterance(context, self.buffer)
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

    def skip(self, block: Scores, kept_frames: int) -> None:
        """Keep a block without searching it. Only `restart` may follow."""
        self.voice.frames += len(self.buffer.add(block))
        if (excess := self.voice.frames - kept_frames) > 0:
            self.buffer.drop(excess)
            self.voice.frames = kept_frames

    def time(self, frame: int) -> float:
        return round(self._origin + (self.buffer.offset + min(frame, self.voice.frames)) * FRAME_SECONDS, 3)

    @property
    def now(self) -> float:
        return self.time(self.voice.frames)

    @property
    def is_constrained(self) -> bool:
        """True when a grammar or a processor rules out some word sequences."""
        return self.context.grammar is not None or any(each.is_constraining for each in self._processors)

    def lend_search(self) -> object | None:
        """A hook by which the scheduler searches the next block before `advance`. None when its scores will change."""
        self.is_search_lent = not self.buffer.is_rescored
        return self.context.search.hook if self.is_search_lent else None

    def advance(self, block: Scores) -> None:
        scores, is_searched, self.is_search_lent = self.buffer.add(block), self.is_search_lent, False
        if is_searched:
            self.voice.advance(scores)
        else:
            self._search(scores)
        self.path = self.context.search.best_path()
        self._note_onset(self.path.words)

    def review(self, committed: int) -> None:
        """Let the processors see the utterance so far."""
        if self._decodes_again(self.path.words, committed, is_over=False):
            self.path = self.context.search.best_path()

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

    def finalize(self, shown: Hypothesis, endpoint: Endpoint) -> Result:
        done, found = shown.committed, self._end_search(endpoint)
        self._note_onset(found.words)
        if self._decodes_again(found.words, done, is_over=True):
            found = self._end_search(endpoint)
        for processor in self._processors:
            found = processor.rerank(self._utterance, found, done)
        self.last_word_end = min(found.words[-1].end if found.words else 0, self.voice.frames)
        verdict = self.context.judge(found, self.buffer.scores, self.voice.speech_frames)
        rejection = Result((), verdict.confidence, verdict.alternatives, quality=found.quality)
        if verdict.rejected and not done and (verdict.fixed_confidence or 0) < _HOPEFUL_FIXED_WORDS:
            return rejection
        fresh = self._timed(found.words[done:], found.margins[done:], [1.0] * len(found.words[done:]))
        slots = verdict.alternatives[0].slots if verdict.alternatives else {}
        result = Result([*shown.words[:done], *fresh], verdict.confidence, verdict.alternatives, slots, found.quality)
        if verdict.fixed_confidence is not None:
            plain = rejection if verdict.rejected else result
            result = self._with_free_slots(result, verdict.fixed_confidence) or plain
        return self._written(result) if self.context.grammar else result

    def dictate(self, context: DecodingContext) -> Result:
        """After `finalize`: the same utterance as dictation. It leaves the hybrid in that context."""
        later, self._set_aside = self._set_aside, []
        self.restart(0, context)
        result, self._set_aside = self.finalize(Hypothesis(), Endpoint("end", self.now)), later
        return (self._reheard(result.words) if self.voice.onset is not None else None) or result

    def _reheard(self, words: Sequence[DecodedWord]) -> Result | None:
        if self._rehear is None or not words:
            return None
        first, end = (round((time - self.time(0)) / FRAME_SECONDS) for time in (words[0].start, words[-1].end))
        first, end = max(first - _REHEARING_MARGIN, 0), min(end + _REHEARING_MARGIN, self.voice.frames)
        speech = np.concatenate([is_speech(scores) for scores in self.buffer.parts()])[first:end]
        return self._rehear(
            Evidence(self.buffer.audio(first, end), speech, self.time(first), words), self.context.vocabulary
        )

    def _with_free_slots(self, result: Result, fixed: float) -> Result | None:
        """As the better model hears them. It also votes on the `fixed` words' confidence."""
        context = self.context
        own = context.interpret([word.word for word in result.words])
        # The better model falls back on words that the hybrid is sure of, and would then vote for its own guess.
        doubted = [word._replace(confidence=min(word.confidence, fixed)) for word in result.words]
        if not own or not own.free or not (heard := self._reheard(doubted)):
            return None
        words, likeness = fill_slots(result.words, own.free, heard.words) or ([], 0.0)
        odds = fixed / max(1 - fixed, 1e-6) * math.exp(_LIKENESS_WEIGHT * (max(likeness, 0.5) - _NEUTRAL_LIKENESS))
        if (fixed := odds / (1 + odds) * bool(words)) < context.threshold or not words:
            return Result((), fixed * result.confidence, result.alternatives, quality=heard.quality)
        if not (found := context.interpret(texts := [word.word for word in words])):
            return None
        chance = math.prod(words[n].confidence for slot in found.free for n in slot)
        if texts == [word.word for word in result.words]:
            chance = 1 - (1 - chance) * _DOUBT_IF_AGREED
        elif chance < _LEAST_CHANCE < result.confidence:
            return None
        else:
            chance = _SLOT_ODDS * chance / (_SLOT_ODDS * chance + 1 - chance)
        confidence = fixed * chance
        best, left = context.alternative(texts, confidence), min(1 - confidence, confidence)
        others = [each for each in result.alternatives if each.text != best.text][: len(result.alternatives) - 1]
        others = [replace(each, confidence=round(each.confidence * left, 4)) for each in others]
        return Result(words, confidence, (best, *others), best.slots, heard.quality)

    def _written(self, result: Result) -> Result:
        """Sentence templates are written as `hassil` needs them: with digits, and names as their lists have them."""
        found = self.context.interpret([word.word for word in result.words]) if result.words else None
        if not found or not found.written:
            return result
        return result._replace(words=[w._replace(written=t) for w, t in zip(result.words, found.written, strict=True)])

    def processor_events(self, number: int) -> list[Event]:
        return [event for processor in self._processors for event in processor.events(number)]

    def close(self, final: Final) -> Final:
        if not final.rejected and (best := final.alternatives[0]).intent is not None:
            final = replace(final, intent=best.intent, values=best.values)
        for processor in self._processors:
            final = processor.close(self._utterance, final)
        return final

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

    def _end_search(self, endpoint: Endpoint) -> SearchResult:
        sentences = max([self.context.sentences_wanted, *(each.sentences_wanted for each in self._processors)])
        if endpoint.cause == "end":
            return self.context.search.finish(sentences)
        return self.context.search.conclude(sentences, in_pause=endpoint.cause == "pause")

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
