"""The settings that requests have made on a stream, kept to be replayed after a reconnection or a reload."""

import msgspec

from . import messages


class Steering:
    def __init__(self) -> None:
        self._latest: dict[object, messages.StreamRequest] = {}

    def note(self, request: messages.Request) -> None:
        """Record a request that has succeeded."""
        match request:
            case messages.AddWord(word=word, pronunciations=sounds):
                if sounds or ("word", word.lower()) not in self._latest:
                    self._latest["word", word.lower()] = request
            case messages.Boost(phrase=phrase, weight=0):
                self._latest.pop(("boost", phrase.lower()), None)
            case messages.Boost(phrase=phrase):
                self._latest["boost", phrase.lower()] = request
            case messages.Pause() | messages.Resume():
                self._latest["paused"] = request
            case messages.SetList(name=name):
                # By then the grammar may be one without it.
                self._latest["list", name] = msgspec.structs.replace(request, ahead=True)
            case (
                messages.SetGrammar()
                | messages.Spot()
                | messages.SetEmit()
                | messages.SetWake()
                | messages.SetPlayback()
                | messages.SetExpect()
            ):
                self._latest[type(request)] = request

    def requests(self) -> list[messages.StreamRequest]:
        # Words first, because phrases and grammars may need their pronunciations.
        return sorted(self._latest.values(), key=lambda request: not isinstance(request, messages.AddWord))
