"""A family that hears whistled notes, and two stages that label words."""

import itertools

import numpy as np

from streamrec.contracts.family import Decoder, Family
from streamrec.contracts.stage import Stage
from streamrec.contracts.utterance import DecodedWord, Hypothesis, Result

NAMES = {500: "low", 1000: "middle", 2000: "high"}
BATCHES, SEEN = [], []


def notes(timeline, start):
    def note(time):
        power = np.abs(np.fft.rfft(timeline.audio(time, time + 0.1), 1600)) ** 2
        return NAMES.get(10 * power.argmax()) if power.max() > 0.6 * power.sum() else None

    runs = ((name, list(times)) for name, times in itertools.groupby(np.arange(start, timeline.end, 0.1), note))
    return [DecodedWord(name, float(times[0]), float(times[-1]) + 0.1, 1.0) for name, times in runs if name]


class WhistleDecoder(Decoder):
    def is_due(self, is_urgent):
        timeline, span = self.timeline, (self.audio_start, self.timeline.end)
        SEEN.append((span, timeline.audio(*span).tobytes(), timeline.speech(*span).tobytes(), timeline.words(*span)))
        return True

    def partial(self):
        return Hypothesis(self.words)


class Whistles(Family):
    def transcribe(self, audio, hints):
        return Result(notes(audio, audio.start), 1.0, quality=self.quality)

    def open(self, timeline, hints, is_recording):
        return (Decoder if is_recording else WhistleDecoder)(self, timeline, hints)

    def step(self, decoders):
        BATCHES.append(len(decoders))
        for decoder in decoders:
            decoder.words = notes(decoder.timeline, decoder.audio_start)


class Loudness(Stage):
    def process(self, utterance, timeline):
        def labelled(word):
            is_loud = bool(timeline.audio(word.start, word.end).std() > 0.06)
            return word._replace(labels={**word.labels, "loud": is_loud})

        return utterance.with_words([labelled(word) for word in utterance.result.words])


class Numbering(Stage):
    def __init__(self, stream):
        super().__init__(stream)
        self._numbers = itertools.count()

    def process(self, utterance, timeline):
        words = utterance.result.words
        return utterance.with_words([w._replace(labels={**w.labels, "number": next(self._numbers)}) for w in words])
