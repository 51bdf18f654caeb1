"""Repairs in dictation: the largest model on the machine transcribes an effortful or repeated take again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ...contracts.family import Family
from ...contracts.stage import StreamState
from ...contracts.timeline import FRAME_SECONDS
from ...contracts.utterance import DecodedWord, Result
from ...hybrid.search.search import PathWord
from ..rescoring.costs import spoken_frames
from .combination import combined
from .history import LONGEST_SOUND_FRAMES, History
from .take import Take

_LONGEST_REPEAT_FRAMES = 1450


def repaired(stream: StreamState, family: Family, take: Take, history: History, result: Result) -> Result:
    if take.found is None:
        return result
    (context, buffer), span = take.utterance, spoken_frames(take.utterance, take.found)
    if span.stop - span.start > (_LONGEST_REPEAT_FRAMES if history.repeated else LONGEST_SOUND_FRAMES):
        return result
    config, origin, language, best = stream.config, buffer.time(0), result.language or "en", result
    if family is not stream.family:
        audio = buffer.stretch(span.start, span.stop, stream.timeline.words(origin, stream.timeline.end))
        again = family.transcribe(audio, stream.hints._replace(languages=(language,), vocabulary=context.vocabulary))
        best, take.quality = again if again.words else result, family.quality
    # Combine the takes only if the client has announced a repeat: otherwise their words may differ.
    if (earlier := history.repeated) and family.can_score:
        take.earlier, samples = earlier, buffer.audio(span.start, span.stop)
        stressed = take.find_stress(in_frames(best.words, origin)) if config.style.stress else None
        scorer = partial(family.scorer, language=language, homophones=lambda word: ())
        earlier = earlier if config.style.combine else replace(earlier, samples=None)
        best = combined(best, [result], scorer, samples, earlier, history.wrong, stressed, config.nbest)
        take.quality, take.revised = family.quality, tuple(word.word for word in best.words)
    return best


def in_frames(words: Sequence[DecodedWord], origin: float) -> list[PathWord]:
    def frame(time: float) -> int:
        return max(round((time - origin) / FRAME_SECONDS), 0)

    return [PathWord(word.word, frame(word.start), frame(word.end), 0.0) for word in words]
