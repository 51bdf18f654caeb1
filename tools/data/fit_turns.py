"""Fits the weights of the turn detector on conversations, and writes stages/turns/weights.json.

Each line of the manifest has `audio_filepath` and `turns`, a list of `speaker` and `text`. Each turn is heard alone,
as a dialogue system hears its user.
"""

import argparse
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from streamrec import Model, Recognizer
from streamrec.audio.files import read_mono
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.hybrid.acoustic.pipeline import FeaturePipeline
from streamrec.hybrid.alignment import align_transcript
from streamrec.stages.turns import evidence, stage
from streamrec.stages.turns.backchannels import is_backchannel
from streamrec.stages.turns.voice import TURNS
from streamrec.text.transcripts import Transcript
from streamrec.train.confidence import logistic
from streamrec.util.arrays import Floats

_LEAST_GAP, _MARGIN = 0.25, 0.2


def turn_clips(model: Model, wave: Floats, turns: list[dict[str, str]]) -> Iterator[tuple[Floats, float, str]]:
    """Each turn that silence sets apart, followed by more of that silence; when its last word ends; and its text."""
    texts = [" ".join(turn["text"] for turn in own) for _, own in itertools.groupby(turns, lambda t: t["speaker"])]
    said = [(text, words) for text in texts if (words := [w for w in model.writing.words(text) if w.isascii()])]
    words = [word for _, own in said for word in own]
    blocks = FeaturePipeline(model.network, suppressor=model.suppressor).whole(wave).blocks
    sounds = {word: model.pronouncer.pronounce(word) for word in set(words)}
    aligned = align_transcript(model, Transcript(words), sounds, (block.states for block in blocks)).words
    edges = [0, *itertools.accumulate(len(own) for _, own in said)]
    for (text, _), first, end in zip(said[:-1], edges, edges[1:], strict=False):
        if (gap := aligned[end].start - aligned[end - 1].end) >= _LEAST_GAP:
            start = max(aligned[first].start - _MARGIN, aligned[first - 1].end if first else 0)
            stop = aligned[end - 1].end + min(gap - 0.08, 0.4)
            clip = wave[round(start * SAMPLE_RATE) : round(stop * SAMPLE_RATE)]
            yield clip, aligned[end - 1].end - start, text


def with_silence(clip: Floats, seconds: float) -> Floats:
    """Goes on with the sound of the last 80 ms, back and forth."""
    return np.concatenate([clip[:-1280], np.pad(clip[-1280:], (0, round(seconds * SAMPLE_RATE)), "symmetric")])


def pauses(model: Model, quality: str, clip: Floats, end: float) -> list[dict[str, Any]]:
    """The evidence at each look at a pause. Events do not carry it, so it is taken where it is weighed."""
    found: list[dict[str, Any]] = []
    judge = stage.TurnStage._judge

    def noting(self: Any, words: Any, with_voice: bool) -> float:
        with patch.object(stage, "log_odds", return_value=-20.0) as weigh:
            odds = judge(self, words, with_voice)
        if words:
            start, spoken = self._pause.start, [word.word for word in words]
            look = {"silence": self.stream.timeline.judged - start, "is_end": start > end - 0.15, "words": spoken}
            found.append(look | {"evidence": weigh.call_args.args[0]})
        return odds

    with patch.object(stage.TurnStage, "_judge", noting):
        config = {"quality": quality, "emit": ["turns"], "eagerness": "low", "style": "off"}
        Recognizer(model, config=config).feed(with_silence(clip, 1.1))
    return found


def fit(looks: list[dict[str, Any]], kind: tuple[str, ...]) -> dict[str, float]:
    """Without Whisper's `closing`, the words are those of `basic`. The time already waited has a fixed weight."""
    names = [*evidence.ALWAYS, *kind]
    usable = [
        e for e in looks if set(names) <= set(e["evidence"]) and ("closing" in e["evidence"]) == ("closing" in kind)
    ]
    examples = [([e["evidence"][name] for name in names], e["is_end"]) for e in usable]
    weights = dict(zip(names, logistic(examples, [0.0] * len(names), pull=2.0), strict=True))
    weights["bias"] = round(weights["bias"] - float(np.mean([e["silence"] for e in usable])) / stage.PAUSE_SECONDS, 3)
    print(f"{len(usable)} pauses, {np.mean([e['is_end'] for e in usable]):.0%} ends: {weights}")
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--cache", type=Path, default=Path("build/turns"), help="for the evidence of each recording")
    arguments, model, looks = parser.parse_args(), Model.load(), list[dict[str, Any]]()
    TURNS.get()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    for row in map(json.loads, arguments.manifest.read_text().splitlines()):
        if not (file := arguments.cache / f"{Path(row['audio_filepath']).stem}.json").exists():
            clips = turn_clips(model, read_mono(arguments.manifest.parent / row["audio_filepath"]), row["turns"])
            found = [e for clip, end, _ in clips for way in ("good", "basic") for e in pauses(model, way, clip, end)]
            file.write_text(json.dumps(found))
        # An interviewer's "okay" leads into the next question, which says nothing about a user's.
        looks += [each for each in json.loads(file.read_text()) if not is_backchannel(each["words"], "en", False)]
    kinds = (kind for count in range(4) for kind in itertools.combinations(evidence.OPTIONAL, count))
    evidence.WEIGHTS_FILE.write_text(json.dumps({" ".join(kind): fit(looks, kind) for kind in kinds}, indent=1) + "\n")


if __name__ == "__main__":
    main()
