"""What was written against the first release, or stored by it, still works.

stored.zip holds what commit d54e56b made: a tiny model that knows the test recordings by heart, a profile, a journal,
keys that protect nothing, its configs, and in recorded.json what program.py got from it. As the model is stored too,
nothing here depends on the built-in one.
"""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from support import LIGHTS, WEATHER, audio, hear, path, run, text_of

from released import program
from released.comparing import (
    assert_events_are_read,
    assert_same_calls,
    assert_same_events,
    assert_same_flags,
    assert_same_replies,
)
from streamrec import Client, Config, Grammar, Model, Recognizer
from streamrec.hybrid.acoustic.profile import Profile

ARCHIVE = zipfile.ZipFile(Path(__file__).with_name("stored.zip"))
RECORDED = json.loads(ARCHIVE.read("recorded.json"))


@pytest.fixture
def stored(tmp_path, profiles):
    ARCHIVE.extractall(tmp_path)
    assert (profiles / "john.json").exists()
    return tmp_path


def test_each_call_takes_what_it_took():
    assert_same_calls(program, RECORDED)


def test_each_command_keeps_its_flags_and_their_choices():
    assert_same_flags(program, RECORDED)


@pytest.mark.parametrize("scenario", program.SCENARIOS)
def test_a_program_gets_the_events_that_it_got(stored, scenario):
    events = program.SCENARIOS[scenario](Model.load(stored / "model"))
    assert_same_events([event.to_dict() for event in events], RECORDED["events"][scenario])


def test_its_events_are_read_as_they_were_written():
    assert_events_are_read(RECORDED)


def test_its_client_gets_the_replies_that_it_got(stored, serve):
    daemon = serve("--input", "none", "--model", stored / "model", "--metrics", "127.0.0.1:0")
    assert_same_replies(program, RECORDED, daemon)


def test_its_keys_let_in_and_its_journal_goes_on(stored, serve):
    files = "--model", stored / "model", "--keys", stored / "keys", "--journal", stored / "journal.db"
    with Client(serve("--input", "none", *files).control, stream="old", key=stored / "keys/anna.key") as client:
        client.feed(audio(0.5, "weather", 2))
        assert [(final.utterance, final.text) for final in client.finals()] == [(4, "yes"), (5, WEATHER)]


@pytest.mark.parametrize("backend", ["", "onnxruntime"])
@pytest.mark.parametrize("version", [1, 2])
def test_its_models_open(stored, monkeypatch, version, backend):
    monkeypatch.setenv("STREAMREC_BACKEND", backend)
    if version == 1:
        shutil.copytree(stored / "format-1", stored / "model", dirs_exist_ok=True)
    assert json.loads((stored / "model/model.json").read_text())["version"] == version
    events = hear(Model.load(stored / "model"), audio(0.5, "weather", 1), config=Config(emit=("words", "cues")))
    assert text_of(events) == WEATHER and {"style", "cue"} <= {event.type for event in events}


def test_its_profile_is_used_whole(stored):
    out, err = run("transcribe", path("lights"), "--model", stored / "model", "--profile", "john")
    assert (out.strip(), err) == (LIGHTS, "")
    assert Profile.load("john").fits(Model.load(stored / "model").network)


def test_its_configs_and_recipes_load(stored, model):
    from streamrec.train.recipe import Recipe

    configs = stored / "configs"
    assert Config.load(configs / "accurate.toml").second_pass.model == "openai/whisper-small"
    assert Config.load(configs / "small.toml").search.max_active == 700
    for name in "default", "small":
        assert text_of(hear(model, audio("weather"), config=Config.load(configs / f"{name}.toml"))) == WEATHER
    recognizer = Recognizer(model, grammar=Grammar.load(configs / "coffee.gram"))
    assert (recognizer.feed(audio("order")) + recognizer.finish())[-1].slots["drink"] == "latte"
    assert Recipe.load(configs / "english.toml").network.guard_minutes > 0
    assert Recipe.load(configs / "letters.toml").units.context == 1
    assert Config.load(configs / "thesis-bands.toml").labels.estimator == "occurrence-weighted"
