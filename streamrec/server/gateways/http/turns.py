"""Turns a stream's events into those of OpenAI's realtime sessions. An item is one turn: one or more utterances."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ....events import Event, Final, Interruption, Notice, Partial, SpeechEnd, SpeechStart, Style, Turn, Word
from ....stages.turns.sentences import MARKS
from ....text.written import join_written
from .history import History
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
        """Those with words."""
        self.last: Final | None = None
        self.written: list[str] = []
        """The finals' words, with the marks and capitals that their junctions settled."""
        self.repair: Style | None = None
        self.turn: Turn | None = None
        self.has_started = False
        """Whether the client was told that speech began."""
        self.text = ""
        """The deltas so far."""
        self.words_sent = 0
        """How many words were sent as deltas."""

    def add(self, final: Final) -> None:
        self.last, written = final, [word.written for word in final.words]
        if final.junction and written and any(self.written):
            self.written[max(n for n, word in enumerate(self.written) if word)], written[0] = final.junction
        self.written += written
        self.finals += [final] * bool(written)

    @property
    def words(self) -> list[Word]:
        return [word for final in self.finals for word in final.words]


class Turns:
    def __init__(self) -> None:
        self.settings, self.is_older = Settings(), False
        self.now = 0.0
        """Seconds of audio that the session has taken in."""
        self._origin = 0.0
        self._item = _Item(0.0)
        self._previous_id: str | None = None
        self._silent_since: float | None = None
        self._speech_start = self._speech_end = 0.0
        self._overlap: int | None = None
        """The utterance that began over a prompt, until it has interrupted that."""
        self._style: Style | None = None
        self.history = History()

    def restart(self) -> None:
        """Call it when the stream is replaced, since a new one counts its times from 0."""
        self._origin, self.history, self._overlap, self._style = self.now, History(), None, None

    def follow(self, events: Sequence[Event], may_end: bool = True) -> Iterator[Message]:
        """Without `may_end`, the item stays open after the last utterance."""
        # A short utterance's final comes before the event that says that it interrupted.
        interrupting = {event.utterance for event in events if isinstance(event, Interruption)}
        for event in events:
            if isinstance(event, SpeechStart):
                self._speech_start = self._origin + event.time
                is_over_prompt = self.settings.is_semantic and self.settings.steering.playing
                self._overlap = event.utterance if is_over_prompt else None
                yield from self._end_if_silent(self._speech_start)
            if isinstance(event, SpeechStart | Partial | SpeechEnd | Final | Interruption):
                if event.utterance != self._overlap or event.utterance in interrupting:
                    self._overlap = None
                    yield from self._hear(event)
            elif isinstance(event, Style):
                self._style = event
            elif isinstance(event, Turn) and event.state == "ended":
                yield from self._begin()
                self._item.turn = event
                if may_end:
                    yield from self.commit(self._origin + event.audio_time)
            elif isinstance(event, Turn | Notice) and self.settings.streamrec:
                yield self._own_event(event)
        if may_end:
            yield from self._end_if_silent(self.now)

    def _hear(self, event: Event) -> Iterator[Message]:
        item, is_semantic = self._item, self.settings.is_semantic
        if isinstance(event, SpeechStart | Interruption):
            yield from self._begin()
        elif isinstance(event, SpeechEnd):
            self._speech_end = self._origin + event.time
        elif isinstance(event, Partial):
            # Under Whisper, only its final settles how an utterance joins the one before.
            if event.committed and not (is_semantic and item.finals and item.finals[-1].quality != "basic"):
                yield from self._begin()
                yield from self._delta(event.words[: event.committed])
        elif isinstance(event, Final) and (event.words or item.has_started or not is_semantic):
            if event.words:
                yield from self._begin()
                if self._style and self._style.utterance == event.utterance and self._style.repeat_of is not None:
                    item.repair = self._style
            item.add(event)
            yield from self._delta()
            # The detector ends each turn that has words, and says nothing of a noise or a rejected command.
            self._silent_since = None if is_semantic and item.finals else self._speech_end

    def _own_event(self, event: Turn | Notice) -> Message:
        if isinstance(event, Notice):
            return {"type": "streamrec.notice", "code": event.code, "message": event.message}
        item_id = None if event.state == "backchannel" else self._item.id
        fields = {"state": event.state, "transcript": event.written, "probability": event.probability}
        return {"type": "streamrec.turn", "item_id": item_id, **fields}

    def commit(self, end: float | None = None) -> Iterator[Message]:
        """End the item. The stream's utterance must have ended."""
        item, end = self._item, self.now if end is None else end
        text = item.turn.written if item.turn else join_written(item.written)
        yield from self._extend(text)
        if item.has_started:
            yield {"type": "input_audio_buffer.speech_stopped", "item_id": item.id, "audio_end_ms": round(1000 * end)}
        place = {"previous_item_id": self._previous_id}
        yield {"type": "input_audio_buffer.committed", "item_id": item.id, **place}
        yield {
            "type": f"conversation.item.{'created' if self.is_older else 'added'}",
            "item": self._shown(None),
            **place,
        }
        yield {
            "type": f"{_TRANSCRIPTION}.completed",
            "item_id": item.id,
            "content_index": 0,
            "transcript": text,
            "languages": languages(item.finals),
            "usage": usage(max(end - item.start, 0)),
            **self._logprobs(item.turn.words if item.turn else item.words),
            "streamrec": self._results(),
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

    def _begin(self) -> Iterator[Message]:
        item, detection, time, self._silent_since = self._item, self.settings.turn_detection, self._speech_start, None
        if detection and not item.has_started:
            item.has_started, item.start = True, max(time - (detection.prefix_padding_ms or 0) / 1000, item.start)
            start = round(1000 * item.start)
            yield {"type": "input_audio_buffer.speech_started", "item_id": item.id, "audio_start_ms": start}

    def _end_if_silent(self, now: float) -> Iterator[Message]:
        if (detection := self.settings.turn_detection) and self._silent_since is not None:
            silence = (detection.silence_duration_ms or 0) / 1000
            if not silence or now >= self._silent_since + silence:
                yield from self.commit(self._silent_since + silence)

    def _delta(self, committed: Sequence[Word] = ()) -> Iterator[Message]:
        """`committed` are of the utterance under way. With the detector, a last mark waits for the next words."""
        text = join_written([*self._item.written, *(word.written for word in committed)])
        return self._extend(text.rstrip(MARKS) if self.settings.is_semantic else text, committed)

    def _extend(self, text: str, committed: Sequence[Word] = ()) -> Iterator[Message]:
        item = self._item
        if text != item.text and text.startswith(item.text):
            words = [*item.words, *committed][item.words_sent :]
            delta, item.text, item.words_sent = text[len(item.text) :], text, item.words_sent + len(words)
            heading = {"type": f"{_TRANSCRIPTION}.delta", "item_id": item.id, "content_index": 0}
            yield {**heading, "delta": delta, **self._logprobs(words)}

    def _results(self) -> Message:
        """What OpenAI's event has no place for."""
        item = self._item
        command = next((final for final in reversed(item.finals) if final.intent or final.slots or final.values), None)
        words = item.turn.words if item.turn else item.words
        return {
            "text": " ".join(word.word for word in words),
            "confidence": min((final.confidence for final in item.finals), default=0.0),
            "rejected": bool(item.last and item.last.rejected and not words),
            "unclear": bool(item.last and item.last.unclear),
            "intent": command and command.intent,
            "slots": command.slots if command else {},
            "values": command.values if command else {},
            **self.history.add(item.id, item.finals or list(filter(None, [item.last])), item.repair),
        }

    def _logprobs(self, words: Iterable[Word]) -> Message:
        return {"logprobs": logprobs(words)} if self.settings.wants_logprobs else {}

    def _shown(self, text: str | None) -> Message:
        heading = {"id": self._item.id, "object": "realtime.item", "type": "message", "status": "completed"}
        return {**heading, "role": "user", "content": [{"type": "input_audio", "transcript": text}]}
