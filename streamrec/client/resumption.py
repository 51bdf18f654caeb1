"""The audio and state that a client keeps, so that it can resume its stream on another daemon."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..events import Alternative, Edit, Error, Event, Final, Partial, PartialWord, SpeechEnd, SpeechStart, Word
from ..text.written import join_written
from ..util.arrays import Floats

_ONSET_DELAY_SECONDS = 0.6
"""Speech may have begun this long before any event says so."""


class Resumption:
    """Positions are in samples. Audio before `_settled` is never needed again, the daemon has answered for the audio
    before `_acknowledged`, and `_end` is the end of all that the client was given."""

    def __init__(self, stream: str, sample_rate: float, utterance: int) -> None:
        self._stream, self._rate = stream, sample_rate
        self._blocks: deque[tuple[int, Floats]] = deque()
        self._settled = self._acknowledged = self._end = self._seq = 0
        self.utterance = utterance
        """The number of the utterance under way, or else of the next."""
        self._began: float | None = None
        self._partial: Partial | None = None
        self._heard_by: tuple[str, str | None] = "basic", None
        """The quality and language of the last final, since a partial does not say them."""

    def add(self, frames: Floats) -> None:
        self._blocks.append((self._end, frames))
        self._end += len(frames)

    def withdraw(self, frames: Floats) -> None:
        """Take back the block that was added last, if no daemon has had any of it."""
        if self._blocks and self._blocks[-1][1] is frames and self._blocks[-1][0] >= self._acknowledged:
            self._end = self._blocks.pop()[0]

    def unsent(self) -> Floats | None:
        """The next block that the daemon needs."""
        block = None
        for first, frames in reversed(self._blocks):
            if first + len(frames) <= self._acknowledged:
                break
            block = frames[max(self._acknowledged - first, 0) :]
        return block

    def acknowledge(self, samples: int) -> None:
        self._acknowledged += samples

    def skipped(self, samples: int, channels: int) -> None:
        """Call it after `follow`. A short gap does not end the utterance, and is replayed as silence."""
        if self._began is None:
            self._end += samples
        elif samples:
            self.add(np.zeros((samples, channels), np.float32))
        self.acknowledge(samples)
        self.settle()

    def settle(self) -> None:
        """Between utterances, mark all audio so far as not needed again."""
        if self._began is None:
            self._settle_until(self._acknowledged / self._rate)

    def follow(self, events: Sequence[Event]) -> None:
        for event in events:
            self._seq = event.seq + 1
            if isinstance(event, SpeechStart):
                self._began, self.utterance = event.time, event.utterance
            elif isinstance(event, Partial):
                self._partial = event
                self._settle_until(event.words[event.committed - 1].end if event.committed else 0)
            elif isinstance(event, SpeechEnd):
                self._settle_until(event.time)
            elif isinstance(event, Final):
                self._began, self._partial, self.utterance = None, None, event.utterance + 1
                self._heard_by = event.quality, event.language
        if self._began is None:
            self._settle_until(self._acknowledged / self._rate - _ONSET_DELAY_SECONDS)

    def _settle_until(self, time: float) -> None:
        self._settled = min(max(self._settled, round(time * self._rate)), self._end)
        while self._blocks and self._blocks[0][0] + len(self._blocks[0][1]) <= self._settled:
            self._blocks.popleft()

    def copy(self) -> "Resumption":
        other = Resumption(self._stream, self._rate, self.utterance)
        vars(other).update(vars(self), _blocks=self._blocks.copy())
        return other

    def interrupt(self, journaled: Sequence[Final]) -> tuple[list[Event], Final | None]:
        """Prepare to resume. Returns the events that tell the caller, and the final that was made here, if any.

        `journaled` are the finals that the lost daemon stored and did not deliver; they are taken as they are. With
        none, the utterance under way ends with its committed words.
        """
        lost_at, events, own = self._acknowledged / self._rate, list[Event](), None
        for final in journaled:
            if final.utterance != self.utterance:
                break
            events += self._end_utterance(final)
        if self._began is not None:
            events += self._end_utterance(own := self._committed_final())
        message = (
            f"The stream was lost at {lost_at:.2f} s and has been opened again. No audio is lost: it is heard again "
            f"from {self._settled / self._rate:.2f} s. Lost are its dialogue state, its earlier turns, and what it had "
            "learned of the speaker."
        )
        events.append(Error("reconnected", message))
        # A journaled final keeps its time, and no event after it has an earlier one.
        now = max(round(lost_at, 4), *(event.audio_time for event in events))
        events = [
            replace(event, stream=self._stream, seq=seq, audio_time=event.audio_time or now)
            for seq, event in enumerate(events, self._seq)
        ]
        self._seq, self._acknowledged = self._seq + len(events), self._settled
        return events, own and next(event for event in reversed(events) if isinstance(event, Final))

    def _committed(self) -> tuple[PartialWord, ...]:
        return self._partial.words[: self._partial.committed] if self._partial else ()

    def _committed_final(self) -> Final:
        words = tuple(
            Word(word.word, word.start, word.end, word.confidence, written=word.written) for word in self._committed()
        )
        text = " ".join(word.word for word in words)
        confidence = round(sum(word.confidence for word in words) / max(len(words), 1), 4)
        alternatives, written = (Alternative(text, confidence),) * bool(words), join_written(w.written for w in words)
        quality, language = self._heard_by
        return Final(
            self.utterance,
            text,
            words,
            confidence,
            alternatives,
            not words,
            written=written,
            quality=quality,
            language=language,
        )

    def _end_utterance(self, final: Final) -> list[Event]:
        """The events that lead from the last partial to this final."""
        events: list[Event] = []
        if final.words:
            self._settle_until(final.words[-1].end)
        end = self._settled / self._rate
        if self._began is None:
            events.append(SpeechStart(self.utterance, final.words[0].start if final.words else round(end, 3)))
        shown, kept = self._partial.words if self._partial else (), self._committed()
        added = list(enumerate(final.words))[len(kept) :]
        edits = [Edit("revoke", index, shown[index].word) for index in reversed(range(len(kept), len(shown)))]
        edits += [Edit("add", index, word.word) for index, word in added]
        edits += [Edit("commit", index, word.word) for index, word in added]
        if edits:
            words = (
                *kept,
                *(PartialWord(w.word, w.start, w.end, w.confidence, 1.0, written=w.written) for _, w in added),
            )
            events.append(Partial(self.utterance, final.text, words, len(words), tuple(edits), written=final.written))
        events += [SpeechEnd(self.utterance, round(max(end, self._began or 0), 3)), final]
        self._began, self._partial, self.utterance = None, None, self.utterance + 1
        return [replace(event, audio_time=final.audio_time) for event in events]

    @property
    def start(self) -> dict[str, int]:
        return {"samples": self._settled, "utterance": self.utterance, "seq": self._seq}
