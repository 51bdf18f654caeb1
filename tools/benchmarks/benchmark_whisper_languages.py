"""Whisper's languages beside faster-whisper, changes of language, one-word answers, and sounds that are no speech."""

import json
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from benchmark_whisper import stream_events, written
from sets import Take, options, read_manifest, read_set, row, share, table
from streamrec import Config, Model
from streamrec.evaluation.scoring import compare
from streamrec.events import Event, Final, Notice
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.text.scripts import in_script
from whisper_peer import load_peer, normalized_words, transcribe

_LANGUAGES = "ar zh nl fr de ja es sv".split()
_BY_LETTER = ("ar", "ja", "zh")
_CLIPS, _TURNS, _TURN_PAUSE_SECONDS = 25, 10, 0.5
_PARTS = ("dictation", "turns", "answers", "sounds")


def both_ways(model: Model, take: Take, language: str) -> list[list[Event]]:
    """Live, and as a file."""
    return [stream_events(model, Config(quality="good", language=language), take, way) for way in (False, True)]


def clips(corpora: Path, language: str) -> list[Take]:
    manifest = corpora / f"language-{language}-crowd/manifest.jsonl"
    return read_manifest(manifest, len(manifest.read_text().splitlines()) // _CLIPS)[:_CLIPS]


def units(text: str, language: str) -> Sequence[str]:
    words = normalized_words(in_script(text, "Hans") if language == "zh" else text, language)
    return "".join(words) if language in _BY_LETTER else words


def dictation(model: Model, corpora: Path, languages: Sequence[str], count: int, kept: Path | None) -> None:
    known, peer = json.loads(kept.read_text()) if kept and kept.exists() else {}, cache(load_peer)
    table("", "Counted", "Live", "File", "Peer", "Empty, live and file", "Notices")
    for language in languages:
        size, errors, empty, notices = 0, Counter[int](), Counter[int](), 0
        for take in clips(corpora, language)[:count]:
            if (name := take.row["audio_filepath"]) not in known:
                known[name] = transcribe(peer("good"), take.wave, language)
            size += len(said := units(take.row["text"], language))
            runs = both_ways(model, take, language)
            notices += any(isinstance(event, Notice) for run in runs for event in run)
            for system, text in enumerate([*map(written, runs), known[name]]):
                errors[system] += compare(said, units(text, language))[0]
                empty[system] += not text.strip()
        counted = f"{size} {'letters' if language in _BY_LETTER else 'words'}"
        row(language, counted, *(f"{errors[n] / size:.1%}" for n in range(3)), f"{empty[0]}, {empty[1]}", notices)
    if kept:
        kept.write_text(json.dumps(known))


def turns(model: Model, english: Sequence[Take], german: Sequence[Take]) -> None:
    """A sentence is right when a final in its language has most of the words in its time."""
    pairs = list(zip(english, german, strict=False))[:_TURNS]
    waves = [np.pad(take.wave, (0, round(_TURN_PAUSE_SECONDS * SAMPLE_RATE))) for pair in pairs for take in pair]
    ends = np.cumsum([len(wave) for wave in waves]) / SAMPLE_RATE
    table(f"Of {len(waves)} sentences in turn, in the right language", "Live", "File")
    for setting in "en,de", "auto":
        cells = []
        for events in both_ways(model, Take(np.concatenate(waves), {}), setting):
            votes = [Counter[str | None]() for _ in waves]
            for final in (event for event in events if isinstance(event, Final)):
                for word in final.words:
                    votes[int(np.searchsorted(ends[:-1], word.start))][final.language] += 1
            cells.append(sum(2 * each[("en", "de")[n % 2]] > each.total() for n, each in enumerate(votes)))
        row(setting, *cells)


def answers(model: Model, data: Path) -> None:
    table("Each on a new stream", "Clips", "Right, live", "Empty", "Right, file", "Empty")
    for name, every in ("digits-8k", 2), ("commands", 4):
        takes = read_set(data, name, every)
        heard = [
            [" ".join(e.text for e in run if isinstance(e, Final)).strip() for run in both_ways(model, take, "en")]
            for take in takes
        ]
        cells = []
        for texts in zip(*heard, strict=True):
            cells += [share(text == take.row["text"] for text, take in zip(texts, takes, strict=True))]
            cells += [share(not text for text in texts)]
        row(name, len(takes), *cells)


def sounds(model: Model, data: Path) -> None:
    takes = read_set(data, "sounds")
    table(f"Of {len(takes)} sounds", "Words, live", "Words, file", "Unclear")
    # Whisper never hears those in which no utterance begins.
    takes = [t for t in takes if any(isinstance(e, Final) for e in stream_events(model, Config(quality="basic"), t))]
    for language in "en", "auto", *_LANGUAGES:
        runs = [both_ways(model, take, language) for take in takes]
        unclear = sum(any(isinstance(e, Final) and e.unclear for run in both for e in run) for both in runs)
        row(language, *(sum(bool(written(both[way]).strip()) for both in runs) for way in (0, 1)), unclear)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("corpora", type=Path, help="the folder with language-CODE-crowd/manifest.jsonl")
    parser.add_argument("--parts", nargs="+", default=_PARTS, choices=_PARTS)
    parser.add_argument("--languages", nargs="+", default=_LANGUAGES)
    parser.add_argument("--clips", type=int, default=_CLIPS, help=f"of each language, at most {_CLIPS}")
    parser.add_argument("--peer-texts", type=Path, help="a file that keeps the peer's texts for the next run")
    arguments = parser.parse_args()
    model = Model.load(arguments.model)
    if "answers" in arguments.parts:
        answers(model, arguments.data)
    if "sounds" in arguments.parts:
        sounds(model, arguments.data)
    if "turns" in arguments.parts:
        turns(model, read_set(arguments.data, "crowd", 14), clips(arguments.corpora, "de"))
    if "dictation" in arguments.parts:
        dictation(model, arguments.corpora, arguments.languages, arguments.clips, arguments.peer_texts)


if __name__ == "__main__":
    main()
