"""An utterance's result, with its confidence and its n-best list."""

from collections.abc import Sequence

from ..contracts.utterance import DICTATION_THRESHOLD_SHARE, Result, mean_confidence, rival_probabilities
from ..events import Alternative
from .context import LONGEST_SECONDS, MARGIN_SECONDS, Context
from .search import Beam, search
from .speech import has_voice
from .words import WrittenWord, flattened

_RIVALS_MARGIN = 11.0


def result_of(
    context: Context, words: Sequence[WrittenWord], span: tuple[float, float], has_committed: bool = False
) -> Result:
    spoken, hints = flattened(words), context.hints
    empty = Result(
        (), 0.0, quality=context.quality, language=context.language, notices=context.languages.take_notices()
    )
    if not spoken:
        return empty._replace(is_unclear=has_voice(context.timeline, *span))
    confidence = mean_confidence(spoken)
    rivals = _rivals(context, words, hints.nbest - 1) if hints.nbest > 1 else {}
    chances = [confidence, *rival_probabilities(confidence, list(rivals.values()))]
    texts = [" ".join(word.word for word in spoken), *rivals]
    alternatives = tuple(Alternative(text, round(chance, 4)) for text, chance in zip(texts, chances, strict=True))
    # By token too, since in most scripts a word takes so many that none would seem sure.
    best = max(max(word.words[0].confidence, word.probability ** (1 / max(len(word.tokens), 1))) for word in words)
    is_sure = has_committed or best >= hints.threshold * DICTATION_THRESHOLD_SHARE
    return empty._replace(
        words=spoken if is_sure else (), confidence=confidence, alternatives=alternatives, is_unclear=not is_sure
    )


def _rivals(context: Context, words: Sequence[WrittenWord], count: int) -> dict[str, float]:
    """Other texts, each with its cost above the best. A search of its own, so that asking never changes the words."""
    end = min(words[-1].end + MARGIN_SECONDS, context.timeline.end)
    early = [word for word in words if word.start < end - LONGEST_SECONDS + 1]
    if not (late := words[len(early) :]):
        return {}
    origin = context.timeline.on_frame(late[0].start - (0 if early else MARGIN_SECONDS))
    window = context.new_window(end - origin)
    window.hear(context.timeline.audio(origin, end))
    beam = Beam(min(2 * count + 4, 32), _RIVALS_MARGIN, is_distinct=True)
    root = context.whisper.run(window.force([], context.language, []))
    paths = context.whisper.run(search(window, root, beam, is_final=True))
    rivals = {" ".join(word.spoken for word in words): 0.0}
    for path in paths:
        if found := context.words_of(path, origin, (origin, end)):
            rivals.setdefault(" ".join(word.spoken for word in (*early, *found)), paths[0].score - path.score)
    return dict(list(rivals.items())[1 : count + 1])
