"""Whisper for an utterance that the hybrid has finished under a grammar: a free slot, or speech outside the grammar."""

from ..config import Config
from ..contracts.decoder import Evidence, Result
from ..text.vocabulary import Vocabulary
from .context import LONGEST_SECONDS, Context
from .results import result_of


def transcribe_stretch(context: Context, config: Config, heard: Evidence, vocabulary: Vocabulary) -> Result | None:
    """The samples start at `heard.frames_start`. None when they are more than Whisper takes at once."""
    context.begin(heard.frames_start)
    context.history.add(heard)
    start, end = context.start_utterance(heard.frames_start, vocabulary), context.history.end
    return result_of(context, context.transcribe(start, end), config) if end - start <= LONGEST_SECONDS else None
