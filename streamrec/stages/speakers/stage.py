"""Gives each word its speaker."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...config import MAX_SPEAKERS
from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import Timeline
from ...contracts.utterance import DecodedWord, Hypothesis, Utterance
from ...events import Event, Notice, SpeakersMerged
from ...util.arrays import Floats
from .clustering import JOINT_COST, Voice, Voices
from .encoder import Encoder
from .prints import VoicePrint, statistics_of
from .segments import Embeddings, Segment, segments_of

_KEEP_NAME_ODDS = 2.0
"""In nats, for the voice that has a name already, so that a close call does not move it back and forth."""
_TOO_MANY = f"There are more than {MAX_SPEAKERS} voices. Each further one gets the label of the voice most like it."


class SpeakerStage(Stage):
    """Only finals teach it, so a final's labels do not depend on the partials that came before."""

    def __init__(self, stream: StreamState, encoder: Encoder, prints: Sequence[VoicePrint]) -> None:
        super().__init__(stream)
        count = stream.config.speakers
        self._space, self._embeddings = encoder.space, Embeddings(encoder.embed, stream.timeline)
        self._names, self._prints = [each.name for each in prints], statistics_of(prints, encoder)
        self._voices = Voices(self._space, count if isinstance(count, int) else None, self._prints)
        self._numbers, self._has_warned = 0, False
        self._foreseen: set[int] = set()

    def begin(self) -> None:
        self._embeddings.forget(np.inf)

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis:
        """A word gets its label as it is committed. Later words, which may yet change, only add evidence."""
        words, committed = list(hypothesis.words), hypothesis.committed
        if committed > shown.committed:
            segments = [each for each in segments_of(words, self.stream.timeline) if each.words.start < committed]
            if (last := segments[-1]).words.stop >= committed and last.change_cost >= JOINT_COST:
                segments.pop()  # It may still grow, and is not worth an embedding each time.
            embeddings, statistics = self._heard(segments, is_provisional=True)
            voices = self._voices.assign(statistics, [each.change_cost for each in segments])
            labels = self._provisional_labels(voices)
            words[:committed] = self._labelled(words[:committed], segments, labels, embeddings)
        for n, old in enumerate(shown.words[: min(shown.committed, len(words))]):
            words[n] = words[n]._replace(speaker=old.speaker, overlapped=old.overlapped)
        return hypothesis._replace(words=words)

    def foresee(self, utterances: Sequence[Utterance]) -> Sequence[Utterance]:
        for utterance in utterances:
            if segments := segments_of(utterance.result.words, self.stream.timeline):
                self._voices.learn(self._heard(segments)[1], [each.change_cost for each in segments])
                self._foreseen.add(utterance.number)
        return utterances

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        if utterance.number not in self._foreseen:
            self.foresee([utterance])
        self._foreseen.discard(utterance.number)
        if segments := segments_of(utterance.result.words, timeline):
            events = (*utterance.events, *self._news())
            embeddings, statistics = self._heard(segments)
            voices = self._voices.assign(statistics, [each.change_cost for each in segments], may_add=False)
            words = self._labelled(utterance.result.words, segments, list(map(self._label, voices)), embeddings)
            fields = {**utterance.fields, "speaker": Counter(word.speaker for word in words).most_common(1)[0][0]}
            utterance = utterance.with_words(words)._replace(fields=fields, events=events)
        self._embeddings.forget(max([utterance.end, *(each.end for each in segments)]))
        return utterance

    def _heard(self, segments: Sequence[Segment], is_provisional: bool = False) -> tuple[list[Floats], Floats]:
        found = [self._embeddings.of(each.start, each.end, is_provisional) for each in segments]
        return [embedding for embedding, _ in found], np.array([self._space.statistics(*each) for each in found])

    def _labelled(
        self, words: Sequence[DecodedWord], segments: Sequence[Segment], labels: list[str], embeddings: list[Floats]
    ) -> list[DecodedWord]:
        """Words after the last segment go with it."""
        labelled, ends = list[DecodedWord](), [*(each.words.stop for each in segments[:-1]), len(words)]
        for end, label, embedding in zip(ends, labels, embeddings, strict=True):
            is_overlapped = self._space.overlap_log_odds(embedding) > 0
            labelled += [word._replace(speaker=label, overlapped=is_overlapped) for word in words[len(labelled) : end]]
        return labelled

    def _label(self, voice: Voice) -> str:
        if label := voice.name or voice.number:
            return label
        self._numbers += 1
        voice.number = str(self._numbers)
        return voice.number

    def _provisional_labels(self, voices: Sequence[Voice]) -> list[str]:
        """A voice that has none gets the label that it would get if the utterance ended now."""
        new = [voice for voice in dict.fromkeys(voices) if voice not in self._voices.all]
        labels = self._best_names([*self._voices.all, *new]) if new else {}
        unknown = [voice for voice in dict.fromkeys(voices) if not (voice.name or voice.number or voice in labels)]
        labels |= {voice: str(number) for number, voice in enumerate(unknown, self._numbers + 1)}
        return [voice.name or voice.number or labels[voice] for voice in voices]

    def _best_names(self, voices: Sequence[Voice]) -> dict[Voice, str]:
        """Each name goes to at most one voice."""
        names: dict[Voice, str] = {}
        if self._names:
            odds = self._space.log_odds(np.array([voice.total for voice in voices]), self._prints, are_prints=True)
            odds += _KEEP_NAME_ODDS * np.array([[voice.name == name for name in self._names] for voice in voices])
            while odds.max() > 0:
                row, column = divmod(int(odds.argmax()), len(self._names))
                names[voices[row]], odds[row], odds[:, column] = self._names[column], -np.inf, -np.inf
        return names

    def _news(self) -> list[Event]:
        """Labels follow what the clustering has found since the last final."""
        events: list[Event] = []
        for voice, into in self._voices.merged:
            if voice.number and (into.name or into.number):
                events.append(SpeakersMerged(voice.number, self._label(into)))
            into.name = into.name or voice.name
            into.number = into.number or (None if into.name else voice.number)
        self._voices.merged.clear()
        names = self._best_names(self._voices.all)
        for voice in self._voices.all:
            voice.name = names.get(voice)
            if voice.name and voice.number:
                events.append(SpeakersMerged(voice.number, voice.name))
                voice.number = None
        if self._voices.has_too_many and not self._has_warned:
            self._has_warned = True
            events.append(Notice("too_many_speakers", _TOO_MANY))
        return events
