"""Fits the weights in whisper/speech.py on training speech, synthesized speech and noise. Needs espeak-ng and wordfreq.

The network was trained on such recordings, so each changes speed, and many get noise, echoes or a telephone's band.
"""

import argparse
import io
import itertools
import pickle
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import soundfile
import soxr
import wordfreq

from streamrec import Config, Model
from streamrec.corpus import read_corpus
from streamrec.engine.assembly import open_stream
from streamrec.evaluation.measure import reference_times
from streamrec.events import Final
from streamrec.text.spoken import spoken_words
from streamrec.train.confidence import logistic
from streamrec.util.arrays import Array
from streamrec.whisper import context, speech

_RATE = 16000
_SYNTHESIZED = "ar ru tr fi hi ko lv hu el vi fr es pl he".split()
_RANDOM = np.random.default_rng(0)


class Take(NamedTuple):
    wave: Array
    language: str
    word: str | None = None
    """If it is one English word."""
    is_speech: bool = True


def drawn(corpus: Path, count: int) -> list[tuple[Array, str]]:
    clips = list(read_corpus(corpus))
    return [(clips[n].read(), clips[n].text or "") for n in _RANDOM.permutation(len(clips))[:count]]


def at_speed(wave: Array, least: float, most: float) -> Array:
    return np.asarray(soxr.resample(wave, _RATE * _RANDOM.uniform(least, most), _RATE))


def roughened(wave: Array, noises: list[Array]) -> Array:
    wave = at_speed(wave, 0.88, 1.14)
    if _RANDOM.random() < 0.15:
        echoes = _RANDOM.standard_normal(6400) * 1000 ** (-np.arange(6400) / 6400)
        wave = np.convolve(wave, np.r_[1, echoes / np.linalg.norm(echoes)] / 2)
    if _RANDOM.random() < 0.25:
        noise = np.resize(noises[_RANDOM.integers(len(noises))], len(wave))
        wave = wave + noise * wave.std() / (noise.std() + 1e-6) * 10 ** (-_RANDOM.uniform(5, 20) / 20)
    if _RANDOM.random() < 0.4:
        wave = soxr.resample(soxr.resample(wave, _RATE, 8000), 8000, _RATE)
    return np.asarray(wave * 10 ** (-_RANDOM.uniform(0, 20) / 20))


def spoken_takes(model: Model, arguments: argparse.Namespace) -> Iterator[Take]:
    for corpus in arguments.english:
        for number, (wave, text) in enumerate(drawn(corpus, 100)):
            if len(words := spoken_words(text)) == 1:
                yield Take(wave, "en", words[0])
            elif number % 10 == 0:
                yield Take(wave, "en")
            elif long := [
                w for w in reference_times(model, wave, words) or () if w.end - w.start > 0.25 and w.word[1:]
            ]:
                word = long[_RANDOM.integers(len(long))]
                yield Take(
                    wave[int(max(word.start - 0.02, 0) * _RATE) : int((word.end + 0.02) * _RATE)], "en", word.word
                )
    for number, (wave, _) in enumerate(drawn(arguments.german, 24)):
        yield Take(wave[: _RANDOM.integers(_RATE, 2 * _RATE)] if number % 4 else wave, "de")
    for language, count in itertools.product(_SYNTHESIZED, (1, 2, 5)):
        text = " ".join(_RANDOM.choice(wordfreq.top_n_list(language, 1500)[30:], count))
        made = subprocess.run(
            ["espeak-ng", "-v", language, "-s", "145", "--stdout", text], capture_output=True, check=True
        )
        yield Take(soxr.resample(*soundfile.read(io.BytesIO(made.stdout)), _RATE), language)


def conversation_words(model: Model, corpus: Path) -> Iterator[Take]:
    """By speakers whom the network has not heard, or it would seem too good. Whisper labels them in their context."""
    for clip in list(read_corpus(corpus))[:4]:
        wave = clip.read()[60 * _RATE : 100 * _RATE]
        stream = open_stream(model, config=Config(quality="good"), is_recording=True)
        finals = [event for event in stream.feed(wave) + stream.finish() if isinstance(event, Final)]
        for word in (word for final in finals for word in final.words):
            if word.end - word.start >= 0.33 and word.confidence > 0.7:
                yield Take(
                    wave[int(max(word.start - 0.03, 0) * _RATE) : int((word.end + 0.03) * _RATE)], "en", word.word
                )


def tune() -> Array:
    """Notes with overtones and a vibrato, since the noise corpora hold no music."""
    seconds, pace = np.arange(3 * _RATE) / _RATE, _RANDOM.uniform(2, 6)
    pitch = _RANDOM.uniform(90, 400) * 2 ** (_RANDOM.integers(0, 12, 20)[(pace * seconds).astype(int)] / 12)
    phase = 2 * np.pi * np.cumsum(pitch * (1 + 0.01 * np.sin(35 * seconds))) / _RATE
    tone = sum(_RANDOM.random() / n * np.sin(n * phase) for n in range(1, 9))
    return np.asarray(0.1 * tone * np.exp(-_RANDOM.uniform(0, 4) * (pace * seconds % 1)))


def takes(model: Model, arguments: argparse.Namespace) -> Iterator[Take]:
    noises = [wave for wave, _ in drawn(arguments.noise, 300)]
    yield from (take._replace(wave=roughened(take.wave, noises)) for take in spoken_takes(model, arguments))
    changed = (at_speed(wave[::way], 0.6, 1.4)[: 4 * _RATE] for wave in noises for way in (1, 1, -1))
    for wave in itertools.chain(changed, (tune() for _ in range(30))):
        yield Take(wave, str(_RANDOM.choice(["en", "en", "en", "de", "ja", "zh", *_SYNTHESIZED[:4]])), is_speech=False)
    yield from conversation_words(model, arguments.conversations)


def evidence_of(model: Model, take: Take) -> tuple[list[Any], list[Any]]:
    """That of each window, and for one word that of Whisper's options. Events carry neither."""
    answers, weighed = list[Any](), context.Context.answers

    def noting(*arguments: Any) -> Any:
        options = yield from weighed(*arguments)
        for option, evidence in options if take.word else ():
            answers.append((option.score, *evidence, [word.spoken for word in option.words] == [take.word]))
        return options

    with (
        patch.object(context, "is_speech") as judged,
        patch.object(context.Context, "gaps", return_value=()),
        patch.object(context.Context, "answers", noting),
    ):
        stream = open_stream(model, config=Config(quality="good", language=take.language), is_recording=True)
        stream.feed(np.pad(take.wave, (0, _RATE * bool(take.word and len(take.wave) % 2))).astype(np.float32))
        stream.finish()
    return [call.args[0] for call in judged.call_args_list], answers


def fit_answers(lists: list[Array]) -> None:
    def scores(options: Array, weights: tuple[float, ...]) -> Array:
        return np.asarray(options[:, :3] @ (1, *weights))

    def loss(weights: tuple[float, ...]) -> float:
        odds = [(np.exp(scores(options, weights)), options[:, 3]) for options in lists if options[:, 3].any()]
        return -float(sum(np.log(each @ is_right / each.sum()) for each, is_right in odds))

    best = min(itertools.product((np.arange(25) / 4).tolist(), repeat=2), key=loss)
    without, with_them = (sum(each[scores(each, w).argmax(), 3] for each in lists) for w in ((0, 0), best))
    print(f"ANSWER_WEIGHTS = {best}  # Of {len(lists)} words, {with_them:.0f} are right, and {without:.0f} without.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("english", nargs="+", type=Path, help="corpora of words, numbers and sentences")
    parser.add_argument("--german", type=Path, required=True)
    parser.add_argument("--conversations", type=Path, required=True, help="long recordings, never trained on")
    parser.add_argument("--noise", type=Path, required=True, help="a corpus with no speech")
    parser.add_argument("--cache", type=Path, required=True, help="keeps the evidence for the next run")
    arguments, model = parser.parse_args(), Model.load()
    if not arguments.cache.exists():
        found = [(take.is_speech, *evidence_of(model, take)) for take in takes(model, arguments)]
        arguments.cache.write_bytes(pickle.dumps(found))
    found = pickle.loads(arguments.cache.read_bytes())
    rows = [(list(row), is_speech) for is_speech, windows, _ in found for row in windows]
    deaf = [([*row[:-1], 0.0], is_speech) for row, is_speech in rows]  # As from a Whisper that always says speech.
    voices = [(row[: len(speech.VOICE_WEIGHTS)], is_speech) for row, is_speech in rows]
    for name, parts in ("VOICE", [voices]), ("SPEECH", [rows, deaf]):
        weights = logistic([row for part in parts for row in part], [0.0] * len(parts[0][0][0]), pull=0.05)
        print(f"{name}_WEIGHTS = {weights}")
        for part in parts:
            wrong = [is_speech for row, is_speech in part if (np.dot(row, weights) > 0) != is_speech]
            print(f"# Of {len(part)}, it drops {sum(wrong)} of speech, and keeps {len(wrong) - sum(wrong)} of noise.")
    fit_answers([np.array(answers, float) for _, _, answers in found if answers])


if __name__ == "__main__":
    main()
