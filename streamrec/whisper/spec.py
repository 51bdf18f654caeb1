"""The geometry and special tokens of one Whisper model."""

from typing import Annotated

from msgspec import Meta

from ..util.schema import Record

FRAME_SAMPLES = 320
FRAME_SECONDS = 0.02
"""The time that one frame of the encoder stands for."""
PADDING_STRIDE = 8
"""One cached key stands for this many frames of padding."""

Count = Annotated[int, Meta(ge=1, le=1_000_000)]


class Spec(Record, frozen=True, omit_defaults=True):
    """The stored checksum covers its JSON, so a new field needs a default."""

    bands: Count
    width: Count
    encoder_layers: Count
    decoder_layers: Count
    encoder_heads: Count
    decoder_heads: Count
    frames: Count
    """The most that the encoder takes: 1,500, or 30 s."""
    positions: Count
    """The most tokens that the decoder takes."""
    tokens: Count
    alignment_heads: tuple[tuple[int, int], ...]
    """By layer and head, the cross-attention heads that align tokens with the audio."""
    suppressed: tuple[int, ...]
    """Text tokens that stand for notes on music and noise."""
    special: dict[str, int]
    """By name, like `endoftext`."""
    languages: dict[str, int]
    """The token of each language code. An English-only model has none."""
    language: str | None = None
    """The one that the model was fine-tuned for."""
