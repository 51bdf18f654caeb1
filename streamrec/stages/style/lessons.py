"""Repairs that a client has confirmed, kept beside the speaker's profile for `streamrec adapt` to learn from."""

import time
from pathlib import Path

import numpy as np
import soundfile

from ...errors import ProfileError
from ...frontend.filterbank import SAMPLE_RATE
from ...hybrid.acoustic.profile import profile_path
from ...util.arrays import Floats

MOST_LESSONS = 60


def lesson_files(profile: str) -> list[Path]:
    """Oldest first. Each has its words in a .txt file beside it."""
    return sorted(profile_path(profile).with_suffix(".repairs").glob("*.flac"))


def keep_lesson(profile: str, samples: Floats, text: str) -> None:
    file = profile_path(profile).with_suffix(".repairs") / f"{time.time_ns()}.flac"
    try:
        file.parent.mkdir(mode=0o700, exist_ok=True)
        file.with_suffix(".txt").write_text(text, "utf-8")
        soundfile.write(file.with_suffix(".part"), samples / max(np.abs(samples).max(), 1), SAMPLE_RATE, format="FLAC")
        file.with_suffix(".part").replace(file)
        for old in lesson_files(profile)[:-MOST_LESSONS]:
            old.unlink(missing_ok=True)
            old.with_suffix(".txt").unlink(missing_ok=True)
    except (OSError, soundfile.SoundFileError) as cause:
        raise ProfileError(
            f"Cannot keep the repair in {file.parent}: {cause}. Check its permissions and space."
        ) from cause
