"""What a stream does when live input comes faster than Whisper hears it."""

from ..contracts.family import Decoder

_CALM_SECONDS = 0.5
_BEHIND_SECONDS, _PATIENCE_SECONDS = 1.5, 4.0


class Pacer:
    def __init__(self, decoder: Decoder, may_give_up: bool) -> None:
        self._decoder, self._may_give_up = decoder, may_give_up
        self._behind: tuple[float, float] | None = None
        """Since when, and the lag then."""

    def gives_up(self, now: float, lag: float) -> bool:
        """Longer steps cost less. True when even they have not shortened the lag, which one stall does not cause."""
        self._decoder.slow_down(max(lag - _CALM_SECONDS, 0))
        if lag < _BEHIND_SECONDS:
            self._behind = None
        elif self._behind is None or now >= self._behind[0] + _PATIENCE_SECONDS:
            is_losing, self._behind = self._behind is not None and lag > self._behind[1] - _CALM_SECONDS, (now, lag)
            return is_losing and self._may_give_up
        return False
