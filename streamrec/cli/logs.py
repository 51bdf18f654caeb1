"""The log on standard error, as text or as JSON lines. A record's `fields` are what a program would filter by."""

import json
import logging
import sys
from datetime import UTC, datetime

from .terminal import printable

FORMATS = ("text", "json")
LEVELS = ("debug", "info", "warning", "error")


class _StandardError(logging.Handler):
    def __init__(self, is_json: bool) -> None:
        super().__init__()
        self._is_json = is_json

    def emit(self, record: logging.LogRecord) -> None:
        fields = getattr(record, "fields", {})
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else None
        if self._is_json:
            time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            heading = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
            line = json.dumps(heading | fields | ({"trace": trace} if trace else {}))
        else:
            line = printable(" ".join([record.getMessage(), *(f"{key}={value!r}" for key, value in fields.items())]))
            line += f"\n{trace}" if trace else ""
        try:
            # Looked up each time, because a progress bar stands in for sys.stderr while it shows.
            print(line, file=sys.stderr, flush=True)
        except OSError:
            return  # A log on a full disk must not stop recognition.


def set_up_log(form: str = "text", level: str = "info") -> None:
    log = logging.getLogger("streamrec")
    log.handlers = [_StandardError(form == "json")]
    log.setLevel(level.upper())
