"""The events of a typed sentence, as if it were said slowly and by the dictionary."""

from typing import Any

from ..errors import GrammarError
from ..events import Cue, Labels
from ..hybrid.model import Model
from ..stages.cues.cues import DIPHTHONGS, PLACEMENTS, Run, gestures_of
from ..stages.cues.emitter import LABEL_SECONDS
from ..text.lexicon.phones import SILENCE
from ..text.spoken import written_words

MAX_CHARACTERS = 500
_CONSONANT_FRAMES, _VOWEL_FRAMES, _DIPHTHONG_FRAMES = 15, 21, 42
_PAUSE_FRAMES, _START_FRAMES, _END_FRAMES = 40, 60, 130


def practise(model: Model, text: str) -> dict[str, Any]:
    """Its `events` and their length in `seconds`. Raises GrammarError for what cannot be said."""
    if len(text) > MAX_CHARACTERS:
        raise GrammarError(f"That is longer than {MAX_CHARACTERS} characters. Practise a sentence at a time.")
    names, words = model.manifest.phones, []
    runs = [Run(names[SILENCE], 0, _START_FRAMES)]

    def say(phone: str, frames: int) -> None:
        runs.append(Run(phone, runs[-1].end, runs[-1].end + frames, frames))

    for token in text.split():
        start, said = runs[-1].end, written_words(token)
        for phone in (names[number] for word in said for number in model.pronouncer.pronounce(word)[0]):
            vowel = _DIPHTHONG_FRAMES if phone in DIPHTHONGS else _VOWEL_FRAMES
            say(phone, vowel if phone in PLACEMENTS else _CONSONANT_FRAMES)
        times = {"start": start * LABEL_SECONDS, "end": runs[-1].end * LABEL_SECONDS}
        words.append({"word": " ".join(said).lower(), "written": token, "confidence": 1, **times})
        if token.rstrip("\"')\u201d").endswith(tuple(",.;:?!")):
            say(names[SILENCE], _PAUSE_FRAMES)
    say(names[SILENCE], _END_FRAMES)
    if not (gestures := gestures_of(runs)):
        raise GrammarError("There is nothing to say in that. Type some words.")
    cues = [
        Cue(g.handshape, g.placement, g.phones, g.start * LABEL_SECONDS, g.end * LABEL_SECONDS, 1) for g in gestures
    ]
    phones = tuple(run.phone for run in runs for _ in range(run.start, run.end))
    events = [event.to_dict() for event in (Labels(0, phones, (1,) * len(phones)), *cues)]
    final = {"type": "final", "utterance": 0, "words": words}
    return {"events": [*events, final], "seconds": round(len(phones) * LABEL_SECONDS, 2)}
