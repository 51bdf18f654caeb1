"""Lists the digits in spoken strings of them as clips of their own, in a manifest to train on.

The corpora have almost no digit that is said alone, as on a telephone menu. The cuts come from forced alignment.
"""

import argparse
import json
import os
from collections.abc import Iterator
from pathlib import Path

from streamrec import Model
from streamrec.corpus import Clip, read_corpus
from streamrec.hybrid.acoustic.pipeline import score_recording
from streamrec.hybrid.alignment import align_scores
from streamrec.text.spoken import spoken_words

_DIGITS = frozenset("zero one two three four five six seven eight nine".split())
_FEWEST_DIGITS, _SHORTEST_SECONDS, _MARGIN_SECONDS, _LEAST_FIT = 3, 0.2, 0.02, 0.1


def digits_of(model: Model, clip: Clip, out: Path) -> Iterator[dict[str, object]]:
    words = spoken_words(clip.text or "")
    if sum(word in _DIGITS for word in words) < _FEWEST_DIGITS:
        return
    for word in align_scores(model, words, [score_recording(model.network, clip.read())]):
        if word.word in _DIGITS and word.fit >= _LEAST_FIT and word.end - word.start >= _SHORTEST_SECONDS:
            start = max(word.start - _MARGIN_SECONDS, 0)
            yield {
                "audio_filepath": os.path.relpath(clip.audio.resolve(), out.resolve()),
                "offset": round(clip.start + start, 2),
                "duration": round(word.end + _MARGIN_SECONDS - start, 2),
                "text": word.word,
                "speaker": clip.speaker,
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, nargs="+", help="in any layout that training reads")
    parser.add_argument("out", type=Path, help="a folder for manifest.jsonl")
    arguments = parser.parse_args()
    model, out = Model.load(), arguments.out
    rows = [row for corpus in arguments.corpora for clip in read_corpus(corpus) for row in digits_of(model, clip, out)]
    out.mkdir(parents=True, exist_ok=True)
    (out / "manifest.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    print(f"Listed {len(rows)} digits.")


if __name__ == "__main__":
    main()
