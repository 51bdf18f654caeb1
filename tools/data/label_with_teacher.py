"""Transcribes untranscribed English clips with Whisper, as a manifest to train on. Running it again resumes."""

import argparse
import json
import math
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamrec.corpus import read_corpus
from streamrec.corpus.clip import Clip
from streamrec.errors import AudioError
from streamrec.frontend.filterbank import HOP, SAMPLE_RATE
from streamrec.util.arrays import Floats
from streamrec.util.cores import usable_cores
from streamrec.whisper.bias import Bias
from streamrec.whisper.cache import load
from streamrec.whisper.context import FULL_BEAM
from streamrec.whisper.model import Whisper
from streamrec.whisper.search import search
from streamrec.whisper.window import Window

_MARGIN_HOPS, _LONGEST_SECONDS = 25, 29
_CLIPS_AT_ONCE = 60
_LIKELY_NO_SPEECH = 0.6


class Trimmed(NamedTuple):
    clip: Clip
    start: float
    wave: Floats


def trimmed(clips: Iterable[Clip]) -> Iterator[Trimmed]:
    """Without the silence at either end, and all equally loud. Those too long for Whisper are left out."""
    for clip in clips:
        try:
            wave = clip.read()
        except AudioError:
            continue
        if len(wave) < SAMPLE_RATE or not wave.any():
            continue
        power = np.square(np.diff(wave, prepend=0)[: len(wave) // HOP * HOP]).reshape(-1, HOP).mean(1)
        # The median drops the click of the button that starts a recording.
        level = 10 * np.log10(np.median(np.lib.stride_tricks.sliding_window_view(power, 11), 1) + 1e-12)
        floor, peak = np.percentile(level, [10, 98])
        loud = np.flatnonzero(level >= max(peak - 28, floor + 0.3 * (peak - floor))) + 5
        start, end = max(loud[0] - _MARGIN_HOPS, 0) * HOP, (loud[-1] + _MARGIN_HOPS) * HOP
        if end - start < _LONGEST_SECONDS * SAMPLE_RATE:
            yield Trimmed(clip, clip.start + start / SAMPLE_RATE, wave[start:end] * (0.05 / wave[start:end].std()))


def label(whisper: Whisper, folder: Path, clips: list[Clip]) -> Iterator[dict[str, object]]:
    for clip, start, wave in trimmed(clips):
        window = Window(whisper, len(wave) / SAMPLE_RATE, Bias(), threads=1)
        window.hear(wave)
        best = whisper.run(search(window, whisper.run(window.force([], "en", [])), FULL_BEAM, is_final=True))[0]
        text = whisper.tokens.text(best.tokens).strip()
        is_usable = text and not best.is_cut and window.no_speech < _LIKELY_NO_SPEECH
        yield {
            "audio_filepath": os.path.relpath(clip.audio, folder),
            "offset": start,
            "duration": len(wave) / SAMPLE_RATE,
            "text": text,
            "chance": round(math.exp(best.log_probability / len(text.split())), 3) if is_usable else 0,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the clips, in any layout that training reads")
    parser.add_argument("out", type=Path, help="a folder for manifest.jsonl")
    parser.add_argument("--whisper", default="openai/whisper-base", help="on huggingface.co, or a folder")
    parser.add_argument("--least-chance", type=float, default=0.4, help="of a kept clip's mean word (0.4)")
    arguments = parser.parse_args()
    out, clips, teacher = arguments.out, read_corpus(arguments.corpus), load(arguments.whisper, may_download=True)
    (out / "parts").mkdir(parents=True, exist_ok=True)

    def part(first: int) -> list[dict[str, Any]]:
        if not (file := out / "parts" / f"{first}.json").exists():
            file.with_suffix(".part").write_text(
                json.dumps([*label(teacher, out, clips[first : first + _CLIPS_AT_ONCE])])
            )
            file.with_suffix(".part").replace(file)
        return list(json.loads(file.read_text()))

    with ThreadPoolExecutor(usable_cores()) as pool:
        rows = [row for rows in pool.map(part, range(0, len(clips), _CLIPS_AT_ONCE)) for row in rows]
    kept = [row for row in rows if row["chance"] >= arguments.least_chance]
    (out / "manifest.jsonl").write_text("".join(json.dumps(row) + "\n" for row in kept))
    print(f"Kept {len(kept)} of {len(clips)} clips, {sum(row['duration'] for row in kept) / 3600:.1f} hours.")


if __name__ == "__main__":
    main()
