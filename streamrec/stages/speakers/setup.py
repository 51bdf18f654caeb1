"""Makes the stages that a stream's `speakers` and `only` ask for."""

from collections.abc import Mapping

import numpy as np

from ...audio.conditioner import to_floats
from ...contracts.stage import Stage, StreamState
from ...errors import ConfigError
from ...hybrid.model import Model
from .encoder import load_encoder
from .only import VoiceFilter
from .prints import VoicePrint, enrol, speech_of, stored_names
from .stage import SpeakerStage

_LEAST_REFERENCE_SECONDS = 1.0
"""Of speech. OpenAI's clients send 2 to 10 s of audio."""


def speaker_stages(stream: StreamState, model: Model, references: Mapping[str, bytes]) -> list[Stage]:
    """`references` has mono s16le audio at 16 kHz for each name. Its voices take the place of the stored ones."""
    config = stream.config
    only = [name for name in ([config.only] if isinstance(config.only, str) else config.only or ()) if name]
    has_labels = config.speakers != "off"
    if not only and not has_labels:
        return []
    encoder, known = load_encoder(config.speaker_model), dict[str, VoicePrint]()
    for name, audio in references.items():
        if name.isdecimal():
            raise ConfigError(f"A known speaker cannot be called {name}: unknown ones get numbers. Give a name.")
        speech = speech_of(to_floats(np.frombuffer(audio, "<i2", len(audio) // 2)), model)
        known[name] = enrol(name, speech, encoder, _LEAST_REFERENCE_SECONDS)
    stages: list[Stage] = []
    if only:
        stages.append(VoiceFilter(stream, encoder, [known.get(name) or VoicePrint.load(name) for name in only]))
    if has_labels:
        stored = (each for each in map(VoicePrint.load, stored_names()) if each.encoder == encoder.name)
        stages.append(SpeakerStage(stream, encoder, list(known.values() or stored)))
    return stages
