"""Fits the calibration of a speaker encoder, and writes it where streamrec looks for it.

The projection and the overlap detector learn from the training speakers. The scores are fitted on others: the
consultations, and simulated conversations and enrolments of LibriSpeech dev-other.
"""

import argparse
import functools
import itertools
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize
from scipy.signal import fftconvolve

from conversations import Decoded, by_speaker, decode, enrolments, recorded, rows, simulated, speech_in
from sets import Take, in_a_room
from streamrec.audio.files import read_mono
from streamrec.contracts.timeline import Timeline
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.stages.speakers import resemblyzer
from streamrec.stages.speakers.encoder import Encoder, load_encoder
from streamrec.stages.speakers.segments import Embeddings, segments_of
from streamrec.stages.speakers.space import Calibration, VoiceSpace
from streamrec.train.confidence import logistic
from streamrec.util.arrays import Array, Floats
from streamrec.util.schema import write_json

T = TypeVar("T")
Speech = dict[str, list[tuple[Floats, float]]]
"""For each speaker, embeddings with their seconds."""

_CORPORA = {  # The pieces of each speaker, and the recordings that a speaker needs.
    "train-librispeech-dev-clean": (24, 1),
    "train-common-voice-13": (20, 1),
    "untranscribed-librispeech-extra": (7, 1),
    "train-speech-commands": (5, 6),
    "train-an4": (6, 1),
}
_DISCRIMINANTS, _FALSE_OVERLAPS = 128, 0.01
random = np.random.default_rng(0)


def pieces_of(paths: Sequence[Path], count: int) -> Iterator[Floats]:
    def of_one(wave: Floats) -> Iterator[Floats]:
        while len(wave) > SAMPLE_RATE / 4:
            piece, wave = np.split(wave, [int(random.uniform(0.25, 1.7) * SAMPLE_RATE)])
            yield piece

    waves, each = (speech_in(paths[n]) for n in random.permutation(len(paths))), max(2, count // len(paths))
    return itertools.islice((piece for wave in waves for piece in itertools.islice(of_one(wave), each)), count)


def noisy(wave: Floats) -> Floats:
    spectrum = np.fft.rfft(random.standard_normal(len(wave)))
    spectrum /= (np.arange(len(spectrum)) + len(spectrum) / 100) ** random.random()
    return Take(wave, {}).with_noise(np.fft.irfft(spectrum, len(wave)), random.uniform(8, 25)).wave


def disturbed(wave: Floats) -> Floats:
    if (draw := random.random()) < 0.12:
        return in_a_room([Take(wave, {})])[0].wave[: len(wave)]
    return noisy(wave) if draw < 0.3 else wave


def far_field(rooms: Path) -> Callable[[Floats], Floats]:
    """As a microphone on a table hears it: through a measured room that is no hall, and with noise."""
    responses = [read_mono(rooms / row["audio_filepath"], end=1.0) for row in rows(rooms)]
    responses = [each[max(np.abs(each).argmax() - 20, 0) :][: SAMPLE_RATE // 2] for each in responses]
    responses = [each for each in responses if (each[:800] ** 2).sum() > 0.6 * (each**2).sum()]
    return lambda wave: noisy(fftconvolve(wave, responses[random.integers(len(responses))])[: len(wave)])


def telephone(wave: Floats) -> Floats:
    """At 8 kHz, with or without its lows."""
    hertz = np.fft.rfftfreq(len(wave), 1 / SAMPLE_RATE)
    gains = (hertz < random.uniform(3400, 4000)) / (1 + (random.uniform(0, 300) / (hertz + 1)) ** 4)
    return np.fft.irfft(np.fft.rfft(disturbed(wave)) * gains, len(wave)).astype(np.float32)


def training_pieces(corpora: Path) -> dict[str, list[Floats]]:
    return {
        f"{name} {who}": list(pieces_of(paths, count))
        for name, (count, least) in _CORPORA.items()
        for who, paths in by_speaker(corpora / name).items()
        if len(paths) >= least
    }


def mixtures(
    encoder: Encoder, pieces: dict[str, list[Floats]], count: int, change: Callable[[Floats], Floats]
) -> Floats:
    """Of two speakers, at most 8 dB apart."""
    speakers, embeddings = [each for each in pieces.values() if each], []
    for _ in range(count):
        a, b = (speakers[n][random.integers(len(speakers[n]))] for n in random.choice(len(speakers), 2, replace=False))
        gain = 10 ** (random.uniform(-8, 8) / 20) * a.std() / (b.std() + 1e-9)
        embeddings.append(encoder.embed(change(a + gain * np.resize(b, len(a)))))
    return np.array(embeddings)


def segments_by_speaker(encoder: Encoder, decoded: Decoded) -> Speech:
    timeline, found = Timeline.of(0, decoded.samples, decoded.speech), defaultdict(list)
    embeddings = Embeddings(encoder.embed, timeline)
    truth = iter(decoded.speakers([word for each in decoded.utterances for word in each.result.words]))
    for words in (each.result.words for each in decoded.utterances):
        speakers = [next(truth) for _ in words]
        for segment in segments_of(words, timeline):
            if len(own := {who for each in speakers[segment.words] for who in each}) == 1:
                found[own.pop()].append(embeddings.of(segment.start, segment.end))
    return found


def discriminants(speech: Speech) -> tuple[Array, Array]:
    """Linear discriminant analysis. The scatter within speakers is shrunk halfway to a sphere."""
    means, residuals, count = [], [], 0.0
    for own in (each for each in speech.values() if len(each) >= 3):
        embeddings, weights = np.array([e for e, _ in own]), np.array([min(seconds, 1) for _, seconds in own])
        means.append(np.average(embeddings, axis=0, weights=weights))
        residuals.append((embeddings - means[-1]) * np.sqrt(weights)[:, None])
        count += weights.sum() * (1 - 1 / len(own))
    within = np.vstack(residuals).T @ np.vstack(residuals) / count
    within += np.trace(within) / len(within) * np.eye(len(within))
    projection = eigh(np.cov(np.transpose(means)), within)[1][:, ::-1][:, :_DISCRIMINANTS].T
    return np.mean(means, axis=0), projection / np.abs(projection).max()


def fit_scores(start: Calibration, conversations: Sequence[Speech]) -> Calibration:
    """Maximum likelihood, on pairs of one to thirty segments from the two halves of a conversation."""
    space, pairs = VoiceSpace(start), []

    def some(rows: Array) -> Array:
        count = min(random.choice([1, 1, 1, 2, 4, 8, 30]), len(rows))
        return np.asarray(rows[(first := random.integers(len(rows) - count + 1)) : first + count].sum(axis=0))

    for speech in conversations:
        voices = [np.array([space.statistics(*each) for each in own]) for own in speech.values() if len(own) > 10]
        halves = [np.array_split(voice, 2) for voice in voices]
        for n in range(1500):
            a, b = random.choice(len(voices), 2, replace=False)
            pairs.append([some(halves[a][0]), some(halves[a if n % 2 else b][1])])
    blocks: Array = np.array(pairs).reshape(-1, 50, 2, len(pairs[0][0]))
    signs = np.resize([-1, 1], len(pairs))

    def changed(values: Array) -> Calibration:
        names = "noise_seconds", "threshold", "voice_spread", "noise_spread"
        return msgspec.structs.replace(start, **dict(zip(names, np.abs(values).round(4).tolist(), strict=True)))

    def loss(values: Array) -> float:
        space.calibration = changed(values)
        odds = np.concatenate([space.log_odds(block[:, 0], block[:, 1]).diagonal() for block in blocks])
        return float(np.logaddexp(0, -signs * odds).mean())

    return changed(minimize(loss, [1, 0.6, 0.02, 0.04], method="Nelder-Mead", tol=1e-3).x)


def fit_print_threshold(start: Calibration, enrolled: Speech, commands: Speech) -> float:
    """At which as many of the owners' commands are dropped as of the others' are kept."""
    space, errors = VoiceSpace(start), {}
    prints = np.array([sum(space.statistics(*each) for each in own) for own in enrolled.values()])
    said = np.array([space.statistics(*each) for own in commands.values() for each in own])
    is_own = np.array([[who == name for name in enrolled] for who, own in commands.items() for _ in own])
    for threshold in np.arange(0.2, 0.9, 0.01).round(2).tolist():
        space.calibration = msgspec.structs.replace(start, print_threshold=threshold)
        is_kept = space.log_odds(said, prints, are_prints=True) > 0
        errors[threshold] = max(1 - is_kept[is_own].mean(), is_kept[~is_own].mean())
    print(f"Equal error rate of commands: {min(errors.values()):.1%}")
    return float(min(errors, key=lambda threshold: errors[threshold]))


def flat(speech: Speech) -> Floats:
    return np.array([embedding for own in speech.values() for embedding, _ in own])


def fit_distance(near: Floats, distant: Floats) -> Array:
    """Ridge regression."""
    table, labels = np.vstack([near, distant]), np.repeat([0, 1], [len(near), len(distant)])
    centred = table - table.mean(axis=0)
    weights = np.linalg.solve(centred.T @ centred + np.eye(table.shape[1]), centred.T @ labels)
    return np.append(weights, labels.mean() - table.mean(axis=0) @ weights)


def fit_overlap(single: Floats, mixed: Floats, held_out: Floats) -> Array:
    """The bias gives one false alarm in a hundred on the held-out segments."""
    table = np.c_[np.vstack([single, mixed]) * 10, np.full(len(single) + len(mixed), 10)]
    examples = list(zip(table.tolist(), [False] * len(single) + [True] * len(mixed), strict=True))
    weights = np.array(logistic(examples, [0] * table.shape[1], 3.0))[:-1] * 10
    bias = -np.quantile(held_out @ weights, 1 - _FALSE_OVERLAPS)
    print(f"Mixtures of the training speakers found: {np.mean(mixed @ weights + bias > 0):.1%}")
    return np.append(weights, bias)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="the folder with a folder and a manifest for each corpus")
    parser.add_argument("cache", type=Path, help="a folder for decoded words and embeddings")
    parser.add_argument("--speaker-model", help="an ONNX model, instead of Resemblyzer's")
    arguments = parser.parse_args()
    corpora, cache, encoder = arguments.corpora, arguments.cache, load_encoder(arguments.speaker_model)
    cache.mkdir(parents=True, exist_ok=True)

    def cached(name: str, make: Callable[[], T]) -> T:
        if not (path := cache / f"{encoder.name}-{name}.pickle").exists():
            path.write_bytes(pickle.dumps(make()))
        made: T = pickle.loads(path.read_bytes())
        return made

    def embedded(waves: dict[str, list[Floats]], change: Callable[[Floats], Floats] = np.asarray) -> Speech:
        return {who: [(encoder.embed(change(w)), len(w) / SAMPLE_RATE) for w in own] for who, own in waves.items()}

    def conversations() -> Iterator[Decoded]:
        for n, each in enumerate(recorded(corpora / "tune-consultations", 360)):
            yield decode(each, cache, is_live=False, quality="good" if n < 4 else "basic")
        for n in range(6):
            yield decode(simulated(f"dev4-{n}", dict(list(others.items())[n::6][:4]), 36), cache, False, "basic")

    others = by_speaker(corpora / "train-librispeech-dev-other")
    pieces, far = functools.cache(lambda: training_pieces(corpora)), far_field(corpora / "rooms")
    near = cached("training", lambda: embedded(pieces(), disturbed))
    distant = cached("distant", lambda: embedded({who: own[::2] for who, own in pieces().items()}, far))
    calls = cached("calls", lambda: embedded({who: own[1::3] for who, own in pieces().items()}, telephone))
    training = {who: own + distant[who] + calls[who] for who, own in near.items()}
    mixed = cached("mixtures", lambda: mixtures(encoder, pieces(), 2000, disturbed))
    mixed = np.vstack([mixed, cached("distant-mixtures", lambda: mixtures(encoder, pieces(), 1000, far))])
    held_out = cached("conversations", lambda: [segments_by_speaker(encoder, each) for each in conversations()])
    enrolled, commands = cached("commands", lambda: [embedded(waves) for waves in enrolments(others, pieces=12)])
    mean, projection = discriminants(training)
    arrays = {"mean": mean, "projection": projection, "distance": fit_distance(flat(near), flat(distant))}
    arrays["overlap"] = fit_overlap(flat(training), mixed, np.vstack([flat(each) for each in held_out]))
    rounded = {name: array.astype(float).round(4 if name == "mean" else 3).tolist() for name, array in arrays.items()}
    calibration = Calibration(**rounded)
    calibration = fit_scores(calibration, held_out)
    calibration = msgspec.structs.replace(
        calibration, print_threshold=fit_print_threshold(calibration, enrolled, commands)
    )
    path = write_json(Path(arguments.speaker_model or resemblyzer.__file__).with_suffix(".json"), calibration, -1)
    print(path, {name: value for name, value in msgspec.structs.asdict(calibration).items() if name not in arrays})


if __name__ == "__main__":
    main()
