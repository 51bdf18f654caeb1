"""A recording's finals in each of OpenAI's response formats."""

import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ....events import Event, Final, SpeakersMerged, Word
from ....subtitles import Layout, SubtitleFile, Subtitler
from ....subtitles.tokens import ends_sentence
from ....text.written import join_written
from .form import Options
from .speakers import Segments

_PUNCTUATION = '.,;:!?"()\u2026\u201c\u201d\u3001\u3002\uff01\uff0c\uff1f'


def usage(seconds: float) -> dict[str, Any]:
    return {"type": "duration", "seconds": round(seconds, 2)}


def languages(finals: Iterable[Final]) -> list[dict[str, str]]:
    return [{"code": code} for code in dict.fromkeys(final.language for final in finals if final.text) if code]


def logprobs(words: Iterable[Word]) -> list[dict[str, Any]]:
    """For each word and not each token: the log of its confidence."""
    shown = [word for word in words if word.written]
    return [{"token": w.written, "bytes": list(w.written.encode()), "logprob": _log_confidence(w)} for w in shown]


def _log_confidence(word: Word) -> float:
    return round(math.log(max(word.confidence, 1e-4)), 4)


def _sentences(final: Final) -> Iterator[Sequence[Word]]:
    """A change of voice ends one too."""
    first, is_over = 0, False
    for index, word in enumerate(final.words):
        if word.written:
            if is_over or word.speaker != final.words[first].speaker:
                yield final.words[first:index]
                first = index
            is_over = ends_sentence(word.written)
    yield final.words[first:]


def _segment(number: int, words: Sequence[Word]) -> dict[str, Any]:
    text = join_written(word.written for word in words)
    return {
        "id": number,
        "seek": 0,
        "start": words[0].start,
        "end": words[-1].end,
        "text": f" {text}",  # As OpenAI's, so that clients can join them.
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": round(sum(map(_log_confidence, words)) / len(words), 4),
        "compression_ratio": round(len(text.encode()) / len(zlib.compress(text.encode())), 3),
        "no_speech_prob": 0.0,
    }


def _timed_words(words: Iterable[Word]) -> list[dict[str, Any]]:
    timed: list[dict[str, Any]] = []
    for word in words:
        if word.written:
            timed.append({"word": word.written.strip(_PUNCTUATION) or word.written, "start": word.start})
        if timed:
            timed[-1]["end"] = word.end
    return timed


def _delta(before: str, text: str) -> dict[str, Any]:
    return {"type": "transcript.text.delta", "delta": join_written([before, text])[len(before) :]}


class Result:
    """Takes the events one by one, so that the work of a long recording is spread out."""

    def __init__(self, options: Options, is_translation: bool) -> None:
        self._options, self._finals, self._is_translation = options, list[Final](), is_translation
        self._segments = Segments(options.known_speaker_names)
        self._subtitler = Subtitler(Layout(options.subtitle_width, options.subtitle_lines))
        self._file = SubtitleFile("vtt" if options.response_format == "vtt" else "srt")
        self._subtitles = [self._file.header]

    @property
    def text(self) -> str:
        return join_written(final.written for final in self._finals)

    def add(self, event: Event) -> list[dict[str, Any]]:
        """Returns the events that a streamed response sends for it."""
        if self._options.response_format in ("srt", "vtt"):
            self._subtitles.append(self._file.text(self._subtitler.add(event)))
        if isinstance(event, SpeakersMerged):
            self._segments.merge(event)
        if not isinstance(event, Final) or not event.text:
            return []
        before = self._finals[-1].written if self._finals else ""
        self._finals.append(event)
        if self._options.response_format != "diarized_json":
            return [_delta(before, event.written)]
        sent = []
        for segment in map(self._segments.add, _sentences(event)):
            sent += [_delta(before, segment["text"]) | {"segment_id": segment["id"]}, segment]
            before = segment["text"]
        return sent

    def plain(self) -> dict[str, Any]:
        """The fields that `json` and the last event of a stream share."""
        fields: dict[str, Any] = {"text": self.text, "languages": languages(self._finals)}
        if "logprobs" in self._options.include:
            fields["logprobs"] = logprobs(word for final in self._finals for word in final.words)
        return fields

    def body(self, seconds: float, language: str) -> str | dict[str, Any]:
        """`language` is reported when no speech was heard."""
        match self._options.response_format:
            case "text":
                return f"{self.text}\n"
            case "srt" | "vtt":
                return "".join([*self._subtitles, self._file.text(self._subtitler.end(seconds))])
            case "json":
                return self.plain() | {"usage": usage(seconds)}
        task = "translate" if self._is_translation else "transcribe"
        whole = {"task": task, "duration": round(seconds, 3), "text": self.text, "usage": usage(seconds)}
        if self._options.response_format == "diarized_json":
            return whole | {"segments": self._segments.all}
        sentences = (words for final in self._finals for words in _sentences(final) if words)
        spoken = next((final.language for final in self._finals if final.language), language)
        return whole | {
            "language": "english" if self._is_translation else spoken,
            "segments": [_segment(number, words) for number, words in enumerate(sentences)],
            "words": _timed_words(word for final in self._finals for word in final.words),
        }
