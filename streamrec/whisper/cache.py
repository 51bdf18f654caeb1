"""The Whisper models on this machine. Each is quantized once, into a folder of the model store.

A model's source is its name on the hub, or a folder in the hub's layout.
"""

import hashlib
import logging
import os
import re
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..errors import ModelError
from ..models import store
from ..models.pinned import Pinned
from .model import Whisper
from .weights import MANIFEST, VERSION, read_manifest

_log = logging.getLogger(__name__)

_TOKENIZER = {"tokenizer.json": "27fc476bfe7f17299480be2273fc0608e4d5a99aba2ab5dec5374b4482d1a566"}
_GOOD = _TOKENIZER | {
    "config.json": "a153c53883a6799b6f056b4a8d1a515c9926d03994682ba88a7616618d7da0c1",
    "generation_config.json": "444b3f636d2fff89dd9ecf549e2a085b61f7ff0fa0246d4628bac6a3b8cc9ba4",
    "model.safetensors": "07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b",
}
_BEST = _TOKENIZER | {
    "config.json": "e6a2b489da1b5aed65a8eb8d1e7466fa867ad5643a8bc138ba708bd56b2875c4",
    "generation_config.json": "71565b8ef50d0bf7a1193ed4bbed195b94e70c18894d81bba2f1233dcec3ab53",
    "model.safetensors": "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
}
PINS = (
    Pinned("good", "openai/whisper-base", "e37978b90ca9030d5170a5c07aadb050351a65bb", 293, _GOOD),
    Pinned("best", "openai/whisper-small", "973afd24965f72e36ca33b3055d56a652f456b4d", 970, _BEST),
)
"""What the qualities download. Only the quantized form is kept, so use `load` and not their `get`."""

_HUB_NAME = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)
_LOADED: dict[Path, tuple[int, Whisper]] = {}
_LOADING = threading.Lock()


def cache_folder() -> Path:
    return store.root() / f"whisper-{VERSION}"


def _folder_of(source: str) -> Path:
    if os.path.isdir(source):
        # A folder whose files have changed counts as another model.
        files = sorted(file for file in Path(source).resolve().iterdir() if file.suffix in (".json", ".safetensors"))
        stamp = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.exists()]
        return cache_folder() / f"folder-{hashlib.sha256(ascii(stamp).encode()).hexdigest()[:16]}"
    if not _HUB_NAME.fullmatch(source):
        raise ModelError(
            f"{source[:200]!r} is no folder. Name a Whisper's folder, or one on the hub, like openai/whisper-base."
        )
    return cache_folder() / source.replace("/", "--")


def is_installed(source: str) -> bool:
    return os.path.exists(_folder_of(source) / MANIFEST)


def installed() -> dict[Path, str]:
    """The source of each folder in the cache."""
    found = {folder: folder.name.replace("--", "/") for folder in cache_folder().glob("[!.]*/") if folder.is_dir()}
    for folder in found:
        with suppress(ModelError):
            found[folder] = read_manifest(folder).source
    return dict(sorted(found.items()))


def load(source: str, may_download: bool = False, report: store.Report = store.no_report) -> Whisper:
    """All streams share one instance. A missing or damaged model is made anew, if possible. Raises ModelError."""
    folder = _folder_of(source)
    if not _opens(folder):
        if not may_download and not os.path.isdir(source):
            state = "is damaged" if folder.exists() else "is not on this machine"
            raise ModelError(f"{source} {state}. Run `streamrec models get {source}`.")
        store.install(folder, partial(_opens, folder), partial(_make, source, report), report)
    return _shared(folder)


def _opens(folder: Path) -> bool:
    with suppress(ModelError):
        return _shared(folder) is not None
    return False


def _shared(folder: Path) -> Whisper:
    with _LOADING:
        try:
            written = (folder / MANIFEST).stat().st_mtime_ns
        except OSError as cause:
            raise ModelError(f"{folder} has no model.") from cause
        if folder not in _LOADED or _LOADED[folder][0] != written:
            _LOADED[folder] = written, Whisper(folder)
        return _LOADED[folder][1]


def _make(source: str, report: store.Report, new: Path, scratch: Path) -> None:
    # Only this needs the hub's client and the tokenizer, which would slow each start.
    from ..models.hub import Repository
    from .checkpoint import download
    from .conversion import convert

    if _folder_of(source).exists():
        _log.warning("The cached copy of %s is damaged, and is made again.", source)
    try:
        if os.path.isdir(source):
            folder, source = Path(source), str(Path(source).resolve())
        else:
            pins = ((pin.version, pin.files) for pin in PINS if pin.source == source.lower())
            folder = download(Repository(source, report, *next(pins, ("main", {}))), scratch)
        report("Quantizing the model", None)
        convert(folder, new, source)
    except ModelError as cause:
        raise ModelError(str(cause).replace(str(scratch), source)) from cause
