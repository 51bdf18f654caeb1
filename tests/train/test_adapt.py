import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from support import LIGHTS, STORY, audio, hear, run, text_of

from streamrec import Config, ProfileError, Recognizer
from streamrec.hybrid.acoustic.pipeline import score_recording
from streamrec.hybrid.acoustic.profile import Profile
from streamrec.hybrid.alignment import align_scores
from streamrec.train.gmm.warp import SEARCHES, find_warp


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("peak", [0.83, 1.0, 1.137])
def test_each_search_finds_the_peak(search, peak):
    assert find_warp(lambda warp: -abs(warp - peak), search) == pytest.approx(peak, abs=0.01)


def deep_voice(*parts, stretch=1.44):
    """Deep enough that the model, which copes with most voices, has something to learn."""
    return soxr.resample(audio(*parts), 16000, 16000 * stretch)


def fit(model, wave, profile):
    scores = score_recording(model.network, wave, profile)
    return np.mean([word.fit for word in align_scores(model, LIGHTS.split(), [scores])])


def test_a_profile_fits_other_words_of_the_same_voice(model, tmp_path, profiles):
    soundfile.write(tmp_path / "me.wav", deep_voice("story"), 16000)
    (tmp_path / "me.txt").write_text(f"[noise] {STORY} (clears throat)")
    run("adapt", "me", tmp_path / "me.wav")
    profile, other = Profile.load("me"), deep_voice("lights")

    assert profile.warp < 0.9 and fit(model, other, profile) > fit(model, other, None) + 0.02
    assert np.any(profile.adapter) == bool(importlib.util.find_spec("torch"))
    assert text_of(hear(model, other, config=Config(profile="me"))) == LIGHTS

    stored = json.loads((profiles / "me.json").read_text())
    (profiles / "old.json").write_text(json.dumps(stored | {"network": "another", "adapter": [[1.0]]}))
    assert text_of(hear(model, other, config=Config(profile="old"))) == LIGHTS
    (profiles / "cut.json").write_text(json.dumps(stored)[:99])
    with pytest.raises(ProfileError, match="damaged"):
        Recognizer(model, config=Config(profile="cut"))


def test_a_profile_of_the_first_release_is_used_whole(model, monkeypatch):
    monkeypatch.setenv("STREAMREC_PROFILES", str(Path(__file__).parent))
    profile, other = Profile.load("released-profile"), deep_voice("lights", stretch=1.4)
    assert profile.fits(model.network) and fit(model, other, profile) > fit(model, other, None)
    assert text_of(hear(model, other, config=Config(profile="released-profile"))) == LIGHTS
