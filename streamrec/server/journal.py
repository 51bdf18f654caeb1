"""Finals on disk, in SQLite. Each is written before any client sees it, so a killed daemon loses none."""

import json
import logging
import os
import sqlite3
import threading
import time
from dataclasses import replace
from pathlib import Path

import msgspec

from ..errors import DaemonError
from ..events import Final

_log = logging.getLogger(__name__)

VERSION = 1
MAX_FINALS = 1_000_000
_MAX_SESSION_ROWS = 100_000
_APPLICATION = int.from_bytes(b"srec")
_SCHEMA = f"""
BEGIN;
CREATE TABLE finals (stream TEXT, utterance INTEGER, time REAL, event TEXT, UNIQUE (stream, utterance));
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_SESSIONS = "CREATE TABLE IF NOT EXISTS sessions (stream TEXT, utterance INTEGER, id TEXT, UNIQUE (stream, utterance))"
"""Which `open` each recent final came from. It is optional in version 1: a release that does not know it ignores it."""

_ADVICE = {
    sqlite3.SQLITE_BUSY: "Another program holds a lock on it. Close that program, or end its transaction.",
    sqlite3.SQLITE_FULL: "Free some disk space.",
    sqlite3.SQLITE_IOERR: "Check that its disk works and has room.",
    sqlite3.SQLITE_READONLY: "Let the daemon's user write to it and to its folder.",
}


def _advice(cause: Exception, otherwise: str = "Move it away, and restart the daemon.") -> str:
    return _ADVICE.get(getattr(cause, "sqlite_errorcode", 0) & 0xFF, otherwise)  # The low byte is the primary code.


class Journal:
    """Safe from any thread."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock, self._is_failing = path, threading.Lock(), False
        try:
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))  # It holds what people said.
            self._database = sqlite3.connect(path, timeout=0.2, check_same_thread=False)
            self._prepare()
        except (OSError, sqlite3.Error) as cause:
            problem = getattr(cause, "strerror", None) or cause
            advice = _advice(cause, "Give --journal a new file, in a folder with room.")
            raise DaemonError(f"Cannot use {path} as the journal: {problem}. {advice}", "journal_failed") from cause

    def _prepare(self) -> None:
        application, version, pages = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
        if not pages:
            self._database.executescript(_SCHEMA)
        elif application != _APPLICATION:
            raise sqlite3.DatabaseError("it is another program's database")
        elif version > VERSION:
            raise sqlite3.DatabaseError(f"it has format version {version}, which needs a newer streamrec")
        self._database.execute("PRAGMA journal_mode = WAL")
        # No stream waits for the disk. The price is that a power cut may lose the last finals.
        self._database.execute("PRAGMA synchronous = NORMAL")
        self._database.execute(_SESSIONS)

    def add(self, final: Final, session: str) -> None:
        """A stored final never changes. If another final has its number, this one gets the stream's next number."""
        with self._lock:
            try:
                with self._database:
                    # Another daemon may share the file, so the number is chosen under the write lock.
                    self._database.execute("BEGIN IMMEDIATE")
                    self._insert(final, session)
                self._is_failing = False
            except sqlite3.Error as cause:
                problem = f"The journal {self._path} did not take a final: {cause}. {_advice(cause)}"
                if not self._is_failing:
                    _log.error("%s", problem)
                self._is_failing = True
                raise DaemonError(f"{problem} Recognition goes on.", "journal_failed") from cause

    def _insert(self, final: Final, session: str) -> None:
        query = "SELECT event FROM finals WHERE stream = ? AND utterance = ?"
        if stored := self._database.execute(query, (final.stream, final.utterance)).fetchone():
            if json.loads(stored[0]) == final.to_dict():
                return  # A client sends its own final again when the reply was lost.
            final = replace(final, utterance=self._next_utterance(final.stream))
        row = final.stream, final.utterance, time.time(), json.dumps(final.to_dict())
        number = self._database.execute("INSERT INTO finals VALUES (?, ?, ?, ?)", row).lastrowid or 0
        self._database.execute("DELETE FROM finals WHERE rowid <= ?", [number - MAX_FINALS])
        number = self._database.execute("REPLACE INTO sessions VALUES (?, ?, ?)", (*row[:2], session)).lastrowid or 0
        self._database.execute("DELETE FROM sessions WHERE rowid <= ?", [number - _MAX_SESSION_ROWS])

    def _next_utterance(self, stream: str) -> int:
        query = "SELECT coalesce(max(utterance) + 1, 0) FROM finals WHERE stream = ?"
        return int(self._database.execute(query, [stream]).fetchone()[0])

    def finals(self, stream: str, since: int, limit: int, session: str | None = None) -> list[Final]:
        query = """
            SELECT event FROM finals LEFT JOIN sessions USING (stream, utterance)
            WHERE stream = :stream AND utterance >= :since AND (:session IS NULL OR id = :session)
            ORDER BY utterance LIMIT :limit
        """
        values = {"stream": stream, "since": since, "limit": limit, "session": session}
        try:
            with self._lock:
                rows = self._database.execute(query, values).fetchall()
            return [msgspec.json.decode(event, type=Final) for (event,) in rows]
        except (sqlite3.Error, msgspec.DecodeError) as cause:
            problem = f"Cannot read the journal {self._path}: {cause}. {_advice(cause)}"
            raise DaemonError(problem, "journal_failed") from cause

    def next_utterance(self, stream: str) -> int:
        try:
            with self._lock:
                return self._next_utterance(stream)
        except sqlite3.Error:
            return 0  # The stream's first final then reports the fault.

    def close(self) -> None:
        with self._lock:
            self._database.close()
