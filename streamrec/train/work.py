"""The work folder, in which each stage leaves its result, and from which the finished model is put in place."""

import json
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from ..errors import ConfigError
from ..hybrid import manifest
from ..util.stored import replacing

_MODEL_PARTS = frozenset("guard labels lexicon ngrams spelling states style".split())


class Work:
    def __init__(self, folder: Path) -> None:
        self.folder, self._file = folder, folder / "progress.json"
        self.draft, self.checkpoint, self.alignments = folder / "model", folder / "network.pt", folder / "alignments"
        self.notes: dict[str, Any] = json.loads(self._file.read_text()) if self._file.exists() else {}
        self._started = time.monotonic() - self.notes.get("seconds", 0)

    @property
    def seconds(self) -> float:
        """The time spent so far, earlier runs included."""
        return float(time.monotonic() - self._started)

    def note(self, **facts: Any) -> None:
        self.notes |= {**facts, "seconds": self.seconds}
        with replacing(self._file) as file:
            file.write(json.dumps(self.notes).encode())

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Two runs would overwrite each other's checkpoints."""
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            held = filelock.FileLock(self.folder / "lock").acquire(timeout=0)
        except filelock.Timeout:
            raise ConfigError(f"Another run is using {self.folder}. Stop it, or give --work another folder.") from None
        with held:
            yield

    def claim(self, basis: str, shape: str) -> None:
        """Drop stale results. States and n-grams depend on `basis`, and the network also on `shape`."""
        if self.checkpoint.exists() and (self.notes.get("basis"), self.notes.get("shape")) != (basis, shape):
            raise ConfigError(
                f"{self.folder} holds a network that was trained on other recordings, texts or settings. "
                f"Delete {self.checkpoint} to start anew, or give --work another folder."
            )
        if self.notes.get("basis") != basis:
            for stale in (self.draft, self.alignments, self.folder / "text"):
                shutil.rmtree(stale, ignore_errors=True)
            self.notes, self._started = {}, time.monotonic()
        elif self.notes.get("shape") != shape:
            for name in ("network.onnx", manifest.FILE_NAME):
                (self.draft / name).unlink(missing_ok=True)
            self.notes["other_seconds"], self._started = 0.0, time.monotonic()
        self.note(basis=basis, shape=shape)

    def lacks(self, part: str) -> bool:
        return not (self.draft / part).exists()

    def make(self, part: str, make: Callable[[Path], object]) -> None:
        """Make a folder of the draft atomically."""
        unfinished = self.folder / "unfinished"
        shutil.rmtree(unfinished, ignore_errors=True)
        make(unfinished)
        (self.draft / part).parent.mkdir(exist_ok=True)
        shutil.rmtree(self.draft / part, ignore_errors=True)
        unfinished.rename(self.draft / part)
        self.note()

    def publish(self, out: Path) -> None:
        """By renaming, so that `out` is never half a model, and a running recognizer keeps the files it has mapped."""
        out = out.resolve()
        new, old = (out.with_name(f".{out.name}.{kind}") for kind in ("new", "old"))
        if out.is_mount() or out == Path.cwd() or self.folder.resolve().is_relative_to(out):
            self._publish_in_place(out)
            return
        shutil.rmtree(new, ignore_errors=True)
        if earlier := next((folder for folder in (out, old) if folder.exists()), None):
            # What the user has put beside the model stays.
            shutil.copytree(earlier, new, True, lambda folder, _: _MODEL_PARTS if Path(folder) == earlier else ())
        shutil.copytree(self.draft, new, dirs_exist_ok=True)
        if out.exists():
            shutil.rmtree(old, ignore_errors=True)
            out.rename(old)
        new.rename(out)
        shutil.rmtree(old, ignore_errors=True)

    def _publish_in_place(self, out: Path) -> None:
        """For a folder that cannot be renamed. The manifest is removed first and written last, so no part loads."""
        self.note(publishing=str(out))
        (out / manifest.FILE_NAME).unlink(missing_ok=True)
        for part in _MODEL_PARTS:
            shutil.rmtree(out / part, ignore_errors=True)
        shutil.copytree(self.draft, out, ignore=shutil.ignore_patterns(manifest.FILE_NAME), dirs_exist_ok=True)
        Path(shutil.copy(self.draft / manifest.FILE_NAME, out / "model.part")).replace(out / manifest.FILE_NAME)

    def check_out(self, out: Path) -> None:
        if out.is_file() or (
            out.exists()
            and any(path.resolve() != self.folder.resolve() for path in out.iterdir())
            and not (out / manifest.FILE_NAME).exists()
            and self.notes.get("publishing") != str(out.resolve())
        ):
            raise ConfigError(f"{out} holds something other than a model. Give --out a new or empty folder.")
