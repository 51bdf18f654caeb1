"""MediaPipe's face models (Google, Apache-2.0), fetched once into the cache.

They come from the last `mediapipe` wheel that carries them. It is only unpacked, never installed: it would pin old
versions of NumPy and protobuf, and bring JAX and OpenCV. pip fetches it, so that the user's index and proxy apply.
"""

import hashlib
import importlib.util
import subprocess
import sys
import tempfile
import threading
import zipfile
from pathlib import Path

from ..errors import ModelError
from ..whisper.cache import cache_folder

NEAR_DETECTOR = "face_detection/face_detection_short_range.tflite"
FAR_DETECTOR = "face_detection/face_detection_full_range_sparse.tflite"
MESH = "face_landmark/face_landmark.tflite"

_SHA256 = {
    NEAR_DETECTOR: "bbff11cebd1eb27a1e004cae0b0e63ec8c551cbf34a4451148b4908b8db3eca8",
    FAR_DETECTOR: "2c3728e6da56f21e21a320433396fb06d40d9088f2247c05e5635a688d45dfe1",
    MESH: "1055cb9d4a9ca8b8c688902a3a5194311138ba256bcc94e336d8373a5f30c814",
}
_RELEASE = "0.10.21"
# The models are the same on every platform, so one wheel serves all.
_DOWNLOAD = f"download mediapipe=={_RELEASE} --no-deps --only-binary :all: --python-version 3.11 --platform "
_DOWNLOAD += "manylinux_2_28_x86_64 --no-input --quiet --retries 1"
_DOWNLOAD_SECONDS = 600
_FETCHING = threading.Lock()


def folder() -> Path:
    return cache_folder().with_name(f"mediapipe-{_RELEASE}")


def _cached() -> dict[str, bytes] | None:
    try:
        models = {name: (folder() / Path(name).name).read_bytes() for name in _SHA256}
    except OSError:
        return None
    return models if all(hashlib.sha256(data).hexdigest() == _SHA256[name] for name, data in models.items()) else None


def is_installed() -> bool:
    return _cached() is not None


def _pip() -> list[str]:
    """An environment that uv made has no pip, but Python carries a wheel of it, which runs as it is."""
    spare = importlib.util.find_spec("ensurepip") if importlib.util.find_spec("pip") is None else None
    wheels = sorted(Path(spare.origin).parent.glob("_bundled/pip-*.whl")) if spare and spare.origin else []
    return [sys.executable, str(wheels[-1] / "pip")] if wheels else [sys.executable, "-m", "pip"]


def _fetch(target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target) as scratch:
        if not (wheels := list(target.glob("mediapipe-*.whl"))):
            command = [*_pip(), *_DOWNLOAD.split(), "--dest", scratch]
            subprocess.run(command, capture_output=True, check=True, timeout=_DOWNLOAD_SECONDS)
            wheels = list(Path(scratch).glob("*.whl"))
        with zipfile.ZipFile(wheels[0]) as wheel:
            for name in _SHA256:
                Path(wheel.extract(f"mediapipe/modules/{name}", scratch)).replace(target / Path(name).name)


def face_models() -> dict[str, bytes]:
    """The models by name. The first call on a machine downloads 36 MB."""
    with _FETCHING:
        if models := _cached():
            return models
        remedy = f"Check the network, or put a wheel of mediapipe {_RELEASE} into {folder()}."
        try:
            _fetch(folder())
        except (OSError, KeyError, zipfile.BadZipFile, subprocess.SubprocessError) as cause:
            reason = f" ({cause.strerror})" if isinstance(cause, OSError) else " with pip"
            raise ModelError(f"The face tracker could not be downloaded{reason}. {remedy}") from cause
        if models := _cached():
            return models
        raise ModelError(f"The face tracker's files have the wrong checksums. {remedy}")
