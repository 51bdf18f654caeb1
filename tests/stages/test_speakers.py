"""The recordings are two synthesized voices: LJSpeech's and John's."""

import json
import signal
import stat
import subprocess

import numpy as np
import onnx
import pytest
import soundfile
from onnx import TensorProto, helper, numpy_helper
from support import COMMAND, LIGHTS, WEATHER, audio, hear, hiss, of_type, path, pcm, run, text_of

from streamrec import Client, ModelError, ProfileError, Recognizer
from streamrec.config import Config
from streamrec.engine.assembly import open_stream
from streamrec.stages.speakers import prints
from streamrec.stages.speakers.clustering import Voices
from streamrec.stages.speakers.encoder import load_encoder
from streamrec.stages.speakers.resemblyzer import VOICES
from streamrec.stages.speakers.space import Calibration, VoiceSpace

AUTO = {"speakers": "auto"}
JOINED = {"endpoint": {"dictation": [{"silence": 1.5}]}, **AUTO}
TALK = "weather", 1, "lights", 1, "order", 1, "alarm", 1


@pytest.fixture(autouse=True)
def voices(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMREC_VOICES", str(tmp_path / "voices"))
    return tmp_path / "voices"


@pytest.fixture
def encoder(helper_model):
    helper_model(VOICES)


def heard(model, wave, grammar=None, **config):
    return hear(model, wave, config={"quality": "basic", **config}, grammar=grammar)


def speakers_of(events):
    return [final.speaker for final in of_type(events, "final")]


def add(model, name, *parts):
    prints.enrol(name, prints.speech_of(audio(*parts), model), load_encoder()).save()


def test_two_voices_get_two_labels_however_the_audio_is_cut(model, encoder):
    wave = audio(*TALK)
    events = heard(model, wave, **AUTO)
    assert speakers_of(events) == ["1", "2", "1", "2"]
    assert text_of(events) == text_of(heard(model, wave))
    recognizer = Recognizer(model, config={"quality": "basic", **AUTO})
    cut = [event for block in np.array_split(wave, 301) for event in recognizer.feed(block)] + recognizer.finish()
    labels = [[(w.speaker, w.overlapped) for f in of_type(each, "final") for w in f.words] for each in (events, cut)]
    assert labels[0] == labels[1]
    committed = [word for partial in of_type(events, "partial") for word in partial.words[: partial.committed]]
    assert committed and all(word.speaker for word in committed)


def test_a_change_of_voice_inside_an_utterance_ends_the_turn(model, encoder):
    events = heard(model, audio("weather", "lights", 2), emit=["words", "turns"], **JOINED)
    (final,) = of_type(events, "final")
    assert [word.speaker for word in final.words] == ["1"] * len(WEATHER.split()) + ["2"] * len(LIGHTS.split())
    assert [turn.speaker for turn in of_type(events, "turn") if turn.state == "ended"] == ["1", "2"]


@pytest.mark.parametrize("is_recording", [False, True])
def test_whisper_s_words_get_labels(model, encoder, is_recording):
    stream = open_stream(model, config=Config(quality="good", speakers="auto"), is_recording=is_recording)
    assert speakers_of(stream.feed(audio(*TALK[:6])) + stream.finish()) == ["1", "2", "1"]


@pytest.mark.parametrize(
    ("parts", "count", "labels"),
    [((3,), "auto", []), (("yes", 1), "auto", ["1"]), (TALK, 1, ["1"] * 4), (TALK, 2, ["1", "2"] * 2)],
)
def test_silence_one_word_and_a_given_number(model, encoder, parts, count, labels):
    assert speakers_of(heard(model, audio(*parts), speakers=count)) == labels


def test_known_voices_are_added_listed_named_and_removed(model, encoder, voices):
    run("speakers", "add", "Jöhn Doe", path("story"))
    (file,) = voices.iterdir()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert json.loads(file.read_text())["version"] == 1
    assert run("speakers", "list")[0].startswith("Jöhn Doe")
    assert speakers_of(heard(model, audio(*TALK), **AUTO)) == ["1", "Jöhn Doe"] * 2
    run("speakers", "remove", "jöhn doe")
    assert not list(voices.iterdir())
    with pytest.raises(ProfileError, match="speakers add"):
        heard(model, audio(1), only="Jöhn Doe")


def test_a_voice_is_added_from_the_microphone(model, encoder, sound_server, spawn):
    pulse = sound_server() | {"STREAMREC_CACHE": str(VOICES.folder.parent)}
    adding = spawn([*COMMAND, "speakers", "add", "john"], env=pulse, stderr=subprocess.PIPE, text=True)
    assert "Listening" in adding.stderr.readline()
    subprocess.run(["paplay", "-d", "mic", path("story")], env=pulse, check=True)
    adding.send_signal(signal.SIGINT)
    assert adding.wait() == 0
    assert speakers_of(heard(model, audio(*TALK[:4]), **AUTO)) == ["1", "john"]


@pytest.mark.parametrize(
    ("name", "wave", "message"),
    [
        ("anna", lambda: hiss(80000, 100, 4000), "no speech"),
        ("anna", lambda: audio("yes"), "at least 3 s"),
        ("anna", lambda: audio("story", "weather", "order"), "two voices"),
        ("2", lambda: audio("story"), "cannot name"),
    ],
)
def test_a_bad_enrolment_is_refused(encoder, voices, tmp_path, name, wave, message):
    soundfile.write(tmp_path / "voice.wav", wave(), 16000)
    assert message in run("speakers", "add", name, tmp_path / "voice.wav", code=1)[1]
    assert not voices.exists()


def test_a_newer_voice_print_is_refused(model, encoder, voices):
    voices.mkdir()
    (voices / "anna.json").write_text('{"version": 2}')
    with pytest.raises(ProfileError, match="Upgrade"):
        heard(model, audio(1), only="anna")


def test_only_ignores_other_voices_in_dictation_commands_and_wake_phrases(model, encoder):
    add(model, "john", "story", "alarm")
    wave = audio("weather", 1, "lights", 1)
    for grammar, config in (None, {}), (None, JOINED), ([WEATHER, LIGHTS], {}):
        events = heard(model, wave, grammar, only="john", **config)
        assert text_of(events) == LIGHTS
        assert "weather" not in str(events)
    wake = ["the weather will be cold", "please turn on the light"]
    assert len(of_type(heard(model, wave, wake=wake), "keyword")) == 2
    assert [each.keyword for each in of_type(heard(model, wave, wake=wake, only="john"), "keyword")] == wake[1:]


def test_a_client_brings_its_own_known_speakers(encoder, serve):
    daemon = serve("--input", "none", "--quality", "basic")
    with Client(daemon.control, speakers="auto", known_speakers={"agent": pcm(audio("name", "coffee"))}) as client:
        assert speakers_of(client.feed(audio(*TALK)) + client.finish()) == ["agent", "1"] * 2


def test_a_missing_model_says_what_to_get(model):
    with pytest.raises(ModelError, match="models get speakers"):
        heard(model, audio(1), **AUTO)


@pytest.mark.parametrize("shape", [[1, "samples"], [1, "frames", 80]])
def test_another_onnx_model_takes_the_encoder_s_place(model, tmp_path, shape):
    """Each of these gives every voice one embedding."""
    nodes = [
        helper.make_node("ReduceMean", ["x"], ["mean"], keepdims=0),
        helper.make_node("Add", ["mean", "constant"], ["y"]),
    ]
    ends = ([helper.make_tensor_value_info(*each)] for each in (("x", TensorProto.FLOAT, shape), ("y", 1, [4])))
    graph = helper.make_graph(nodes, "own", *ends, [numpy_helper.from_array(np.ones(4, "f"), "constant")])
    own = tmp_path / "own.onnx"
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]), own)
    assert speakers_of(heard(model, audio(*TALK[:4]), speaker_model=str(own), **AUTO)) == ["1", "1"]
    own.write_text("no model")
    with pytest.raises(ModelError, match="no speaker model"):
        heard(model, audio(1), speaker_model=str(own), **AUTO)


def test_what_is_normal_is_kept_apart_for_each_voice(model):
    events = heard(model, audio("story", 1, *TALK, "name", 1, "story", 1, "coffee", 1, "lights", 1, "weather", 1))
    styles = list({event.utterance: event for event in of_type(events, "style")}.values())[-4:]
    assert [(each.style, abs(each.evidence["pitch"]) < 2) for each in styles] == [("normal", True)] * 4


def turns(order, random):
    """Of two segments of 1.5 s each."""
    for who in order:
        vectors = np.eye(64)[who] + 0.08 * random.standard_normal((2, 64))
        yield 1.5 * np.c_[vectors / np.linalg.norm(vectors, axis=1, keepdims=True), [0, 0], [1, 1]].astype("f")


def test_twenty_voices_give_eight_and_what_is_kept_stays_bounded():
    voices, sizes = Voices(VoiceSpace(Calibration()), None, np.zeros(0)), []
    for segments in turns(list(range(20)) * 60, np.random.default_rng(0)):
        voices.learn(segments, [0, 5])
        sizes.append(sum(len(voice.pieces) for voice in voices.all))
    assert len(voices.all) == 8 and voices.has_too_many
    assert max(sizes[-300:]) == max(sizes[:-300])
