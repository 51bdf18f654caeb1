"""The level gate: it takes faint speech for silence while the client's prompt plays, and after a wake phrase."""

import math
from collections import deque

import numpy as np

from ...hybrid.acoustic.network import Scores
from ...hybrid.levels import SILENT, favour_silence, frame_powers, peak, with_states
from ...hybrid.voice import is_speech
from ...util.arrays import Floats

_UNKNOWN_FLOOR = -32.0
"""The gate's threshold in dB, until the level of the user or of the echo is known."""
_ABOVE_ECHO, _BELOW_USER, _HYSTERESIS = 8.0, 5.0, 6.0
_ABOVE_BACKGROUND, _BACKGROUND_BELOW_USER = 4.0, 7.0
_ECHO_BLOCKS, _LEAST_ECHO_BLOCKS, _DOUBTFUL_BLOCKS = 60, 6, 3
_HOLD_SECONDS = 0.5
_ECHO_TAIL_SECONDS = 0.3
_SILENCE_LEAD = 2.0


class LevelGate:
    def __init__(self, bias: Floats, barge_in_db: float) -> None:
        self._bias, self._barge_in_db = bias, barge_in_db
        self.user_level: float | None = None
        """The level of the last accepted utterance."""
        self.background: float | None = None
        self._floor: float | None = None
        self._prompt_until = self._open_until = -math.inf
        self._echo: deque[float] = deque(maxlen=_ECHO_BLOCKS)

    @property
    def is_prompt_playing(self) -> bool:
        return self._prompt_until == math.inf

    def set_playback(self, playing: bool, time: float) -> None:
        self._prompt_until = math.inf if playing else min(self._prompt_until, time + _ECHO_TAIL_SECONDS)

    def shut_out(self, background: float | None) -> None:
        """Gate speech of this level, if the user is clearly louder. None turns that off."""
        self._open_until = -math.inf
        self.background, most = background, (self.user_level or SILENT) - _BACKGROUND_BELOW_USER
        self._floor = min(background + _ABOVE_BACKGROUND, most) if background and background < most else None

    def shuts_out(self, samples: Floats) -> bool:
        return self._floor is not None and peak(frame_powers(samples)) < self._floor

    def is_active(self, time: float) -> bool:
        return self._floor is not None or time < self._prompt_until

    def apply(self, block: Scores, samples: Floats, time: float, in_utterance: bool) -> Scores:
        """The block starts at `time`. Its `samples` may reach a little further."""
        level, floor = peak(frame_powers(samples)), self._floor or SILENT
        if is_prompted := time < self._prompt_until:
            floor = max(floor, self._echo_floor() - _HYSTERESIS * in_utterance)
        if level >= floor:
            self._open_until = time + _HOLD_SECONDS
        if time < self._open_until:
            return block
        if is_prompted and not in_utterance and is_speech(block.states).any():
            self._echo.append(level)
        gated = with_states(block, favour_silence(block.states, self._bias, -_SILENCE_LEAD))
        gated.is_gated = True
        return gated

    def _echo_floor(self) -> float:
        # The latest blocks may be the soft start of the user's first word.
        heard = list(self._echo)[:-_DOUBTFUL_BLOCKS]
        echo = float(np.percentile(heard, 90)) + _ABOVE_ECHO if len(heard) >= _LEAST_ECHO_BLOCKS else None
        if self.user_level is None:
            return _UNKNOWN_FLOOR if echo is None else echo
        return max(self.user_level - self._barge_in_db, min(echo or SILENT, self.user_level - _BELOW_USER))
