"""A recognizer and a stage from outside the package, which the config names."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import LIGHTS, WEATHER, audio, hear, of_type, pcm, run, text_of

from streamrec import Client, Config, ConfigError, Grammar, Recognizer
from streamrec.engine.assembly import open_stream
from streamrec.engine.scheduler import step
from streamrec.hybrid.dictionary import Dictionary

OWN = {"quality": "own_parts:Whistles", "stages": ["own_parts:Loudness", "own_parts:Numbering"]}
NOTES = {"low": 500, "middle": 1000, "high": 2000}


@pytest.fixture(autouse=True)
def own_parts(monkeypatch):
    monkeypatch.syspath_prepend(folder := str(Path(__file__).parent))
    monkeypatch.setenv("PYTHONPATH", folder, prepend=":")
    return __import__("own_parts")


def whistled(name, *notes):
    """Speech, so that there is an utterance, with a whistle over each half second of it."""
    wave, seconds = audio(name).copy(), np.arange(4800) / 16000
    for number, note in enumerate(notes, 1):
        wave[8000 * number :][:4800] += 0.9 * np.sin(2 * np.pi * NOTES[note] * seconds)
    return wave / 2


def two_utterances():
    return np.concatenate([whistled("weather", "low", "high"), audio(1.5), whistled("lights", "middle") / 8, audio(1)])


def check(finals):
    words = [word for final in finals for word in final["words"]]
    assert [word["word"] for word in words] == ["low", "high", "middle"]
    assert [word["labels"] for word in words] == [
        {"loud": True, "number": 0},
        {"loud": True, "number": 1},
        {"loud": False, "number": 2},
    ]
    assert words[1]["start"] == pytest.approx(1, abs=0.11)


def test_they_work_live(model):
    events = hear(model, two_utterances(), config=OWN)
    check([final.to_dict() for final in of_type(events, "final")])
    assert of_type(events, "partial")[0].text == "low" and of_type(events, "final")[0].style == "normal"


def test_they_work_from_a_file_and_through_the_daemon(tmp_path, serve):
    (config := tmp_path / "own.toml").write_text("".join(f"{key} = {json.dumps(OWN[key])}\n" for key in OWN))
    soundfile.write(tmp_path / "two.wav", two_utterances(), 16000)
    check([json.loads(run("transcribe", tmp_path / "two.wav", "--config", config, "--format", "jsonl")[0])])
    with Client(serve("--input", "none", "--config", config).control) as client:
        check([final.to_dict() for final in of_type(client.feed(pcm(two_utterances())) + client.finish(), "final")])


def test_a_family_gets_its_streams_as_one_batch(model, own_parts):
    streams = [open_stream(model, config=Config().replace(**OWN)) for _ in range(3)]
    for stream in streams:
        stream.push(whistled("weather", "low", "high"))
    assert {of_type(events, "partial")[-1].text for events in step(streams)} == {"low high"}
    assert own_parts.BATCHES[-1] == 3


def test_a_family_gives_the_words_of_dictation_only(model):
    recognizer, wave = Recognizer(model, config=OWN), audio("weather")
    events = recognizer.feed(wave[:24000]) + recognizer.set_grammar([WEATHER, "no"], at_once=True)
    assert text_of(events + recognizer.feed(wave[24000:]) + recognizer.finish()) == WEATHER
    recognizer.set_grammar(None)
    assert text_of(recognizer.feed(whistled("weather", "high")) + recognizer.finish()) == "high"


def test_what_a_family_sees_does_not_depend_on_the_cuts(model, own_parts):
    wave, seen = audio(0.5, "weather", 0.5), []
    for cuts in ([0, len(wave)], range(0, len(wave) + 333, 333)):
        recognizer = Recognizer(model, config=OWN)
        own_parts.SEEN.clear()
        for start, end in itertools.pairwise(cuts):
            recognizer.feed(wave[start:end])
        seen.append(list(own_parts.SEEN))
    assert seen[0] == seen[1] and len(seen[0]) > 10


@pytest.mark.usefixtures("whisper")
def test_a_stage_gets_whispers_words_and_their_audio_in_a_recording(model):
    stream = open_stream(model, config=Config(stages=tuple(OWN["stages"])), is_recording=True)
    wave = np.concatenate([audio("weather", 2), audio("lights", 5) / 9])
    first, second = of_type(stream.feed(wave) + stream.finish(), "final")
    assert (first.text, second.text, first.written[-1]) == (WEATHER, LIGHTS, ".")
    assert [word.labels["number"] for word in first.words + second.words] == list(range(16))
    assert [any(word.labels["loud"] for word in final.words) for final in (first, second)] == [True, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"stages": ["missing:Stage"]}, "Cannot import missing:Stage"), ({"quality": "json:loads"}, "not a Family")],
)
def test_a_wrong_name_is_explained(model, settings, message):
    with pytest.raises(ConfigError, match=message):
        Recognizer(model, config=settings)


def test_streams_share_a_parsed_dictionary_and_keep_their_own_words(model, tmp_path):
    (tmp_path / "words.txt").write_text("wethr W EH DH ER\n")
    dictionary = Dictionary.load(model, tmp_path / "words.txt")
    config = Config(dictionary=str(tmp_path / "gone.txt"))
    one, other = (open_stream(model, config=config, dictionary=dictionary) for _ in range(2))
    one.boost("the wethr will be", 100)
    assert "wethr" in text_of(one.feed(audio("weather", 1.5)))
    assert list(dictionary.vocabulary.own_words()) == ["wethr"]
    other.set_grammar(Grammar.from_phrases([WEATHER.replace("weather", "wethr")]))
    assert "wethr" in text_of(other.feed(audio("weather", 1.5)))
