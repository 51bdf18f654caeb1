"""Repairs in Whisper's dictation: the largest model on the machine hears an effortful or repeated turn again."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...contracts.decoder import Endpoint, Evidence, Hypothesis, Result, SecondDecoder
from ...hybrid.acoustic.context import FRAME_SECONDS
from ...hybrid.search.search import PathWord
from ...hybrid.voice import is_speech
from ...text.vocabulary import Vocabulary
from ...whisper.context import LONGEST_SECONDS, Context
from ...whisper.forced import ForcedScorer
from ...whisper.stretch import transcribe_stretch
from ..rescoring.sizes import closest
from ..rescoring.take import spoken_frames
from .combination import after_committed, combined
from .history import LONGEST_SOUND_FRAMES
from .processor import StyleProcessor
from .selection import SURE


class RepairingDecoder:
    """Wraps the live decoder. Its words stay uncommitted while a repair may still change them."""

    def __init__(self, inner: SecondDecoder, style: StyleProcessor) -> None:
        assert style.choice is not None
        self._inner, self._style, self._choice, self._config = inner, style, style.choice, style.settings

    def begin(self, time: float) -> None:
        self._inner.begin(time)

    def start_utterance(self, time: float, vocabulary: Vocabulary) -> None:
        self._inner.start_utterance(time, vocabulary)

    def cancel(self) -> Result | None:
        return self._inner.cancel()

    def advance(self, evidence: Evidence) -> None:
        self._inner.advance(evidence)

    def partial(self, shown: Hypothesis) -> Hypothesis | None:
        best = self._inner.partial(shown)
        if best is None or not (self._style.is_constraining or self._awaits_larger_model):
            return best
        if tuple(word.word for word in best.words) in self._style.banned:
            return None
        return Hypothesis([word._replace(stability=min(word.stability, 0.99)) for word in best.words], shown.committed)

    def finalize(self, shown: Hypothesis, endpoint: Endpoint) -> Result:
        turn, result = self._style.turn, self._inner.finalize(shown, endpoint)
        origin = endpoint.time - self._frames * FRAME_SECONDS
        turn.revised, turn.replaced = (), ()  # Those were of the hybrid's words.
        if result.words and (turn.earlier or turn.chance_of_hyper > 0.5) and endpoint.cause != "length":
            result = after_committed(result, self._heard_again(result, endpoint, origin), shown.committed)
        turn.dictated = _in_frames(result, origin)
        return result

    @property
    def _frames(self) -> int:
        buffer = self._style.turn.utterance.buffer
        return sum(map(len, buffer.between([block.states for block in buffer.blocks])))

    @property
    def _awaits_larger_model(self) -> bool:
        if self._style.turn.chance_of_hyper <= SURE or self._frames > LONGEST_SOUND_FRAMES:
            return False
        return closest(self._choice, self._config.style.largest).whisper is not self._choice.whisper

    def _heard_again(self, result: Result, endpoint: Endpoint, origin: float) -> Result:
        turn, history, config = self._style.turn, self._style.history, self._config
        if turn.found is None:
            return result
        (context, buffer), span = turn.utterance, spoken_frames(turn.utterance, turn.found)
        if span.stop - span.start > (LONGEST_SECONDS / FRAME_SECONDS if history.repeated else LONGEST_SOUND_FRAMES):
            return result
        quality, whisper, *_ = closest(self._choice, config.style.largest)
        samples, language, best = buffer.audio(span.start, span.stop), result.language or "en", result
        if whisper is not self._choice.whisper:
            flags, heard = np.concatenate([is_speech(part) for part in buffer.parts()])[span], endpoint.hybrid
            evidence = Evidence(samples, flags, origin + span.start * FRAME_SECONDS, heard.words if heard else ())
            larger = Context(whisper, quality, language, config.prompt or "")
            again = transcribe_stretch(larger, config, evidence, context.vocabulary)
            best, turn.quality = again if again and again.words else result, quality
        # Only the client's word makes it sure that the earlier turn has these words too.
        if earlier := history.repeated:
            turn.earlier = earlier
            stressed = turn.find_stress(_in_frames(best, origin)) if config.style.stress else None
            scorer = partial(ForcedScorer, whisper, language=language, homophones=lambda word: ())
            earlier = earlier if config.style.combine else replace(earlier, samples=None)
            best = combined(best, [result], scorer, samples, earlier, history.wrong, stressed, config.nbest)
            turn.quality, turn.revised = quality, tuple(word.word for word in best.words)
        return best


def _in_frames(result: Result, origin: float) -> list[PathWord]:
    def frame(time: float) -> int:
        return max(round((time - origin) / FRAME_SECONDS), 0)

    return [PathWord(word.word, frame(word.start), frame(word.end), 0.0) for word in result.words]
