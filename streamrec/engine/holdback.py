"""Holds a recording's events back until the second decoder has the words of their utterances."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..contracts.decoder import PENDING, Result
from ..events import Event, Final, Partial, SpeechEnd
from .emitter import final_of


class Holdback:
    def __init__(self, take_results: Callable[[bool], list[Result]]) -> None:
        self._take_results = take_results
        self._held: deque[Event] = deque()

    def release(self, events: Sequence[Event], is_last: bool) -> list[Event]:
        """In their order, without partials. A placeholder's `speech_end` and final wait for its result."""
        self._held += (event for event in events if not isinstance(event, Partial))
        held, results, released = self._held, deque(self._take_results(is_last)), list[Event]()
        while held:
            end, final = held[0], held[1] if len(held) > 1 else None
            if isinstance(end, SpeechEnd) and isinstance(final, Final) and final.quality == PENDING:
                if not results:
                    break
                final = replace(final_of(final.utterance, results.popleft()), style=final.style)
                released += [replace(end, time=final.words[-1].end) if final.words else end, final]
                held.popleft(), held.popleft()
            else:
                released.append(held.popleft())
        return released
