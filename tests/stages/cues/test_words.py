"""The recognized words' vote on the cues."""

import itertools
import json

import numpy as np
import pytest
from support import STORY, WEATHER, audio, hear, of_type, path, run, text_of

from streamrec import Config, Recognizer
from streamrec.evaluation.scoring import compare
from streamrec.stages.cues.cues import cues_of
from streamrec.text.lexicon.phones import PHONES


def config(emit=("words", "cues"), quality="basic", **labels):
    return Config().replace(emit=emit, quality=quality, labels=labels)


def cues(events):
    return [(cue.handshape, cue.placement, cue.start, cue.end) for cue in of_type(events, "cue")]


def errors(model, text, events):
    phones = [PHONES[phone] for word in text.split() for phone in model.pronouncer.pronounce(word)[0]]
    return compare(cues_of(phones), [cue[:2] for cue in cues(events)])[0]


@pytest.mark.parametrize("mode", ["accurate", "file"])
def test_words_correct_the_phone_voters_in_noise(model, whisper, mode):
    wave, text = audio("story", 1, "weather", 1.5), f"{STORY} {WEATHER}"
    wave += 0.5 * wave.std() * np.random.default_rng(0).standard_normal(len(wave), "f")
    events = hear(model, wave, config=config(quality="good", mode=mode))
    assert errors(model, text, events) <= 0.6 * errors(model, text, hear(model, wave, config=config(["cues"])))
    assert all(one[2] < one[3] <= following[2] for one, following in itertools.pairwise(cues(events)))
    if mode == "accurate":
        assert np.percentile([cue.audio_time - cue.start for cue in of_type(events, "cue")], 90) < 1.3


def test_in_a_file_the_cues_wait_for_the_final():
    out = run("transcribe", path("story"), "--emit", "words,cues", "--mode", "file", "--format", "events")[0]
    kinds = [json.loads(line)["type"] for line in out.splitlines()]
    assert kinds.index("final") < kinds.index("cue")


def test_a_word_is_cued_as_it_was_taught(model):
    recognizer = Recognizer(model, config=config(mode="file"), grammar=["zorp"])
    recognizer.add_word("zorp", "S EH V AH N")
    events = recognizer.feed(audio("seven")) + recognizer.finish()
    assert text_of(events) == "zorp"
    assert [phone for cue in of_type(events, "cue") for phone in cue.phones] == "S EH V AH N".split()


def test_the_phone_voters_cue_what_has_no_words(model):
    events = hear(model, audio("story"), config=config(mode="file"), grammar=["fifty fish"])
    assert not text_of(events) and errors(model, STORY, events) < 20


@pytest.mark.parametrize("settings", [{"word_lag": 0}, {"mode": "fast"}], ids=str)
def test_words_can_be_left_out(model, settings):
    voted, alone = (hear(model, audio("weather"), config=config(e, **settings)) for e in (["words", "cues"], ["cues"]))
    assert cues(voted) == cues(alone) != []


def test_block_cuts_change_no_cue(model):
    wave, recognizer = audio("weather", 1, "lights"), Recognizer(model, config=config())
    pieces = np.split(wave, np.sort(np.random.default_rng(0).integers(len(wave), size=200)))
    events = [event for piece in pieces for event in recognizer.feed(piece)] + recognizer.finish()
    assert cues(events) == cues(hear(model, wave, config=config()))
