"""What was written against the second release, or stored by it, still works.

stored.zip holds what commit 8ef0823 made: a Whisper cache with a tiny random model, a tiny model of Spanish letters, a
profile, a journal, keys that protect nothing, its configs, and in recorded.json what program.py got from it. All speech
is synthesized. The events come from the built-in model and the real Whispers, on sentences that they hear with ease.
"""

import json
import re
import zipfile
from pathlib import Path

import pytest
import soundfile
from released import comparing
from released.comparing import fields
from released.second import program
from support import LIGHTS, WEATHER, audio, hear, of_type, path, run, text_of
from tiny_whisper import write_whisper

from streamrec import Client, Config, Grammar, Model, Recognizer

ARCHIVE = zipfile.ZipFile(Path(__file__).with_name("stored.zip"))
RECORDED = json.loads(ARCHIVE.read("recorded.json"))


@pytest.fixture
def stored(tmp_path, profiles):
    ARCHIVE.extractall(tmp_path)
    assert (profiles / "john.json").exists()
    return tmp_path


def is_installed(quality):
    return bool(re.search(rf"^{quality} +\S+ +installed", run("models")[0], re.MULTILINE))


def test_each_call_takes_what_it_took():
    comparing.assert_same_calls(program, RECORDED)


def test_each_command_keeps_its_flags_and_their_choices():
    comparing.assert_same_flags(program, RECORDED)


@pytest.mark.parametrize("name", program.SCENARIOS)
def test_a_program_gets_the_events_that_it_got(model, request, name):
    scenario, quality = program.SCENARIOS[name]
    if quality != "basic":
        request.getfixturevalue({"good": "whisper", "best": "best"}[quality])
    events, before = [event.to_dict() for event in scenario(model, quality)], RECORDED["events"][name]
    comparing.assert_same_events(events, before)
    for kind, names in {
        "final": ("written", "quality", "language", "intent", "values"),
        "revised": ("utterance", "text", "fallback"),
    }.items():
        assert fields(events, kind, *names) == fields(before, kind, *names)
    for field in "replaced", "revised":
        assert dict(fields(events, "style", "utterance", field)) == dict(fields(before, "style", "utterance", field))


def test_its_events_are_read_as_they_were_written():
    comparing.assert_events_are_read(RECORDED)


def test_its_client_gets_the_replies_that_it_got(stored, serve):
    daemon = serve("--input", "none", "--journal", stored / "new.db", "--metrics", "127.0.0.1:0")
    comparing.assert_same_replies(program, RECORDED, daemon)


def test_its_keys_let_in_and_its_journal_goes_on(stored, serve):
    files = "--keys", stored / "keys", "--journal", stored / "journal.db"
    with Client(serve("--input", "none", *files).control, stream="old", key=stored / "keys/anna.key") as client:
        client.feed(audio(0.5, "weather", 2))
        finals = [(final.utterance, final.text, final.intent, final.values) for final in client.finals()]
    assert finals == [(0, LIGHTS, "TurnOn", {"area": 42, "level": 100}), (1, WEATHER, None, {})]


def test_its_whisper_cache_serves_without_a_download(stored, model, monkeypatch):
    """Random weights babble differently on each processor, so the same weights are converted again here."""

    def heard(quality):
        finals = of_type(hear(model, audio("weather"), config={"quality": quality, "threshold": 0}), "final")
        return [(final.quality, final.written, final.words) for final in finals]

    monkeypatch.setenv("STREAMREC_CACHE", str(stored / "cache"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert is_installed("good")
    cached = heard("auto")  # Which never downloads.
    write_whisper(stored / "published", decoder_layers=1, kind="BF16")
    assert cached == heard(str(stored / "published")) and cached[0][0] == "good" and cached[0][2]


@pytest.mark.parametrize("backend", ["", "onnxruntime"])
def test_its_model_of_letters_opens(stored, monkeypatch, backend):
    monkeypatch.setenv("STREAMREC_BACKEND", backend)
    model, (wave, rate) = Model.load(stored / "spanish"), soundfile.read(stored / "spanish.flac", dtype="float32")
    assert text_of(hear(model, wave, rate)) == "casa lomo pino mesa"
    # Only its alphabet can pronounce a word that it never heard.
    final = of_type(hear(model, wave, rate, grammar=["kasa lomo pino mesa", "rama tapa sopa luna"]), "final")[0]
    assert (final.alternatives[0].text, final.language) == ("kasa lomo pino mesa", "es")


def test_its_profile_is_used_whole(stored):
    plain, adapted = (
        run("transcribe", path("lights"), "--format", "jsonl", *more) for more in ([], ["--profile=john"])
    )
    assert (json.loads(adapted[0])["text"], adapted[1]) == (LIGHTS, "") and adapted != plain


def test_its_configs_and_recipes_load(stored, model):
    from streamrec.train.recipe import Recipe

    configs = stored / "configs"
    assert Config.load(configs / "accurate.toml").second_pass.enabled
    assert Config.load(configs / "thesis-bands.toml").labels.estimator == "occurrence-weighted"
    for name in "default", "small":
        assert text_of(hear(model, audio("weather"), config=Config.load(configs / f"{name}.toml"))) == WEATHER
    recognizer = Recognizer(model, grammar=Grammar.load(configs / "coffee.gram"))
    assert (recognizer.feed(audio("order")) + recognizer.finish())[-1].values["drink"] == "latte"
    assert all(Recipe.load(configs / f"{name}.toml").speech for name in ("english", "english-further", "letters"))
