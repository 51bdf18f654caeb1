"""Turns a stream's events into those of OpenAI's realtime sessions. An item is one turn: one or more utterances."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ....events import Event, Final, Partial, SpeechEnd, SpeechStart, Word
from ....text.written import join_written
from .realtime_settings import Settings
from .results import languages, logprobs, usage

Message = dict[str, Any]

_TRANSCRIPTION = "conversation.item.input_audio_transcription"


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(10)}"


class _Item:
    def __init__(self, start: float) -> None:
        self.id, self.start = new_id("item"), start
        self.finals: list[Final] = []
        self.has_started = False
        """Whether the client was told that speech began."""
        self.text = ""
        """The deltas so far."""
        self.words_sent = 0
        """How many words of the current utterance were sent as deltas."""


class Turns:
    def __init__(self) -> None:
        self.settings, self.is_older = Settings(), False
        self.now = 0.0
        """Seconds of audio that the session has taken in."""
        self._origin = 0.0
        self._item = _Item(0.0)
        self._previous_id: str | None = None
        self._silent_since: float | None = None
        self._speech_end = 0.0

    def restart(self) -> None:
        """Call it when the stream is replaced, since a new one counts its times from 0."""
        self._origin = self.now

    def follow(self, events: Iterable[Event], may_end: bool = True) -> Iterator[Message]:
        """Without `may_end`, a silence after the last utterance does not end the item."""
        for event in events:
            if isinstance(event, SpeechStart):
                yield from self._end_if_silent(self._origin + event.time)
                yield from self._begin(self._origin + event.time)
            elif isinstance(event, Partial):
                yield from self._delta(event.words[: event.committed])
            elif isinstance(event, SpeechEnd):
                self._speech_end = self._origin + event.time
            elif isinstance(event, Final):
                yield from self._delta(event.words)
                self._item.words_sent, self._silent_since = 0, self._speech_end
                self._item.finals += [event] * bool(event.words)
        if may_end:
            yield from self._end_if_silent(self.now)

    def commit(self, end: float | None = None) -> Iterator[Message]:
        """End the item. The stream's utterance must have ended."""
        item, end = self._item, self.now if end is None else end
        if item.has_started:
            yield {"type": "input_audio_buffer.speech_stopped", "item_id": item.id, "audio_end_ms": round(1000 * end)}
        place = {"previous_item_id": self._previous_id}
        yield {"type": "input_audio_buffer.committed", "item_id": item.id, **place}
        yield {
            "type": f"conversation.item.{'created' if self.is_older else 'added'}",
            "item": self._shown(None),
            **place,
        }
        text = join_written(final.written for final in item.finals)
        yield {
            "type": f"{_TRANSCRIPTION}.completed",
            "item_id": item.id,
            "content_index": 0,
            "transcript": text,
            "languages": languages(item.finals),
            "usage": usage(max(end - item.start, 0)),
            **self._logprobs(word for final in item.finals for word in final.words),
        }
        if not self.is_older:
            yield {"type": "conversation.item.done", "item": self._shown(text), **place}
        self._previous_id, self._item, self._silent_since = item.id, _Item(end), None

    def flush(self) -> Iterator[Message]:
        """Commit what has been heard, if anything."""
        return self.commit() if self._item.has_started or self._item.finals else iter(())

    def clear(self) -> Iterator[Message]:
        if self._item.has_started:  # Or the client would wait for the end of that speech.
            end = round(1000 * self.now)
            yield {"type": "input_audio_buffer.speech_stopped", "item_id": self._item.id, "audio_end_ms": end}
        self._item, self._silent_since = _Item(self.now), None
        yield {"type": "input_audio_buffer.cleared"}

    def _begin(self, time: float) -> Iterator[Message]:
        item, detection, self._silent_since = self._item, self.settings.turn_detection, None
        if detection and not item.has_started:
            item.has_started, item.start = True, max(time - (detection.prefix_padding_ms or 0) / 1000, item.start)
            start = round(1000 * item.start)
            yield {"type": "input_audio_buffer.speech_started", "item_id": item.id, "audio_start_ms": start}

    def _end_if_silent(self, now: float) -> Iterator[Message]:
        if (detection := self.settings.turn_detection) and self._silent_since is not None:
            silence = (detection.silence_duration_ms or 0) / 1000
            if not silence or now >= self._silent_since + silence:
                yield from self.commit(self._silent_since + silence)

    def _delta(self, committed: Sequence[Word]) -> Iterator[Message]:
        item = self._item
        words, item.words_sent = committed[item.words_sent :], len(committed)
        last = item.text[-1:]
        if delta := join_written([last, *(word.written for word in words)])[len(last) :]:
            item.text += delta
            heading = {"type": f"{_TRANSCRIPTION}.delta", "item_id": item.id, "content_index": 0}
            yield {**heading, "delta": delta, **self._logprobs(words)}

    def _logprobs(self, words: Iterable[Word]) -> Message:
        return {"logprobs": logprobs(words)} if self.settings.wants_logprobs else {}

    def _shown(self, text: str | None) -> Message:
        heading = {"id": self._item.id, "object": "realtime.item", "type": "message", "status": "completed"}
        return {**heading, "role": "user", "content": [{"type": "input_audio", "transcript": text}]}
