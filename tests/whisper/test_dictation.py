"""Dictation under `good`, with the real model."""

import json

import numpy as np
import pytest
import soundfile
from support import LIGHTS, ROOT, SETS, STORY, WEATHER, audio, hear, hiss, of_type, path, run, text_of

from streamrec import Client, Config, DaemonError, Recognizer
from streamrec.audio.files import read_mono
from streamrec.engine.assembly import open_stream
from streamrec.evaluation.scoring import ErrorRates
from streamrec.text.spoken import spoken_words

pytestmark = pytest.mark.usefixtures("whisper")


def as_file(model, wave, **settings):
    stream = open_stream(model, config=Config().replace(**settings), is_recording=True)
    return stream.feed(wave) + stream.finish()


either_way = pytest.mark.parametrize("listen", [hear, as_file])


def test_events_keep_their_promises_however_the_audio_is_cut(model):
    wave, recognizer = audio(0.5, "story", 1.5, "alarm", 1), Recognizer(model)
    cuts = np.sort(np.random.default_rng(0).integers(len(wave), size=150))
    events = [event for block in np.split(wave, cuts) for event in recognizer.feed(block)] + recognizer.finish()
    finals = of_type(events, "final")
    assert [(f.words, f.written) for f in finals] == [(f.words, f.written) for f in of_type(hear(model, wave), "final")]
    assert finals[0].text == STORY and finals[0].written.startswith("The old man") and finals[0].written.endswith(".")
    assert finals[1].text.endswith(" on the twenty first") and finals[1].written.endswith(" on the 21st.")
    assert {(final.quality, final.language) for final in finals} == {("good", "en")}
    for final in finals:
        words, committed = [], []
        for partial in (p for p in of_type(events, "partial") if p.utterance == final.utterance):
            for edit in partial.edits:
                words = {"add": [*words, edit.word], "revoke": words[:-1], "commit": words}[edit.op]
            assert words == partial.text.split() and words[: len(committed)] == committed
            committed = words[: partial.committed]
        assert final.text.split()[: len(committed)] == committed
    assert max(partial.committed for partial in of_type(events, "partial")) > 12
    basic = of_type(hear(model, wave, config={"quality": "basic"}), "final")[0]
    assert [word.start for word in finals[0].words] == pytest.approx([word.start for word in basic.words], abs=0.1)


def test_n_best_lists_differ_and_change_no_word(model):
    (final,) = of_type(hear(model, audio("weather"), config={"nbest": 4}), "final")
    texts, chances = [each.text for each in final.alternatives], [each.confidence for each in final.alternatives]
    assert texts[0] == final.text == WEATHER and len(set(texts)) == len(texts) > 1
    assert chances == sorted(chances, reverse=True) and sum(chances) <= 1.001


@either_way
def test_nothing_is_invented(model, listen):
    seconds = np.arange(4 * 16000) / 16000
    tune = np.sin(
        2 * np.pi * np.cumsum(220 * 2 ** (np.array([0, 4, 7, 12])[(3 * seconds).astype(int) % 4] / 12)) / 16000
    )
    knocks = hiss(len(seconds), 100, 1500) * np.exp(-25 * (seconds % 0.7))
    noises = np.concatenate([audio(3), 0.05 * hiss(64000, 100, 6000), 0.2 * tune, 0.2 * knocks]).astype("f")
    assert text_of(listen(model, noises)) == ""


@either_way
def test_what_is_said_again_comes_out_again(model, listen):
    tight = audio("seven")[2400:-2400]
    assert text_of(listen(model, np.tile(tight, 4))) == "seven seven seven seven"
    assert text_of(listen(model, np.tile(audio("lights")[2400:-2400], 4))) == " ".join([LIGHTS] * 4)


@either_way
def test_speech_with_no_pause_outlasts_the_window(model, listen):
    parts = "story", "weather", "lights", "story", "coffee", "lights", "weather", "story", "weather"
    said = {"story": STORY, "weather": WEATHER, "lights": LIGHTS, "coffee": "i would like a small coffee"}
    wave = np.concatenate([audio(part)[3000:-3000] for part in parts])
    assert len(wave) > 30 * 16000 and text_of(listen(model, wave)) == " ".join(map(said.get, parts))


@either_way
def test_a_quiet_sentence_after_a_loud_one_is_heard(model, listen):
    assert text_of(listen(model, np.concatenate([audio("lights", 1), audio("weather") / 100]))) == f"{LIGHTS} {WEATHER}"


def test_push_to_talk_bears_a_long_pause(model):
    recognizer = Recognizer(model, config={"push_to_talk": True})
    recognizer.resume()
    events = recognizer.feed(audio(8, "weather", 35, "lights", 8)) + recognizer.pause()
    assert text_of(events) == f"{WEATHER} {LIGHTS}"


def test_own_words_come_out_as_the_user_spelled_them(model, tmp_path):
    assert "ZorBlacks" not in of_type(hear(model, audio("name")), "final")[0].written
    recognizer = Recognizer(model)
    recognizer.add_word("ZorBlacks")
    recognizer.spot(["the letter"])
    events = recognizer.feed(audio("name")) + recognizer.finish()
    assert of_type(events, "final")[0].written == "Please send the letter to ZorBlacks today."
    assert [event.keyword for event in of_type(events, "keyword")] == ["the letter"]
    (tmp_path / "names.txt").write_text("Xzorblaqs Z AO R B L AE K S\n")
    assert (
        "to Xzorblaqs today" in run("transcribe", path("name"), "--written", "--dictionary", tmp_path / "names.txt")[0]
    )


def test_the_language_is_detected_or_given(model):
    assert of_type(hear(model, audio("weather"), config={"language": "auto"}), "final")[0].language == "en"
    assert of_type(as_file(model, audio("weather"), language="de-AT"), "final")[0].language == "de"


def test_a_stream_that_falls_behind_drops_to_basic_and_loses_nothing(model):
    def behind(quality):
        stream, events = open_stream(model, config=Config(quality=quality)), []
        for number, block in enumerate(np.split(wave, range(1600, len(wave), 1600))):
            events += stream.keep_up(2 + number / 20) + stream.feed(block)
        return events + stream.finish()

    wave = audio("story", 1.2, "lights")
    lowered, kept = behind("auto"), behind("good")
    assert text_of(lowered) == text_of(kept) == f"{STORY} {LIGHTS}"
    assert [final.quality for final in of_type(lowered, "final")] == ["good", "basic"]
    assert [notice.code for notice in of_type(lowered, "notice")] == ["quality_lowered"] and not of_type(kept, "notice")
    assert len(of_type(kept, "partial")) < 6


def test_a_full_daemon_gives_basic_and_refuses_an_explicit_good(serve, tmp_path):
    (tmp_path / "small.toml").write_text("[server]\nmax_load = 0.0001")
    daemon = serve("--input", "none", "--config", tmp_path / "small.toml")
    with Client(daemon.control) as first:
        first.feed(audio(0.1))
        with pytest.raises(DaemonError, match="quality basic"):
            Client(daemon.control, quality="good")
        with Client(daemon.control) as second:
            heard = [of_type(each.feed(audio("weather")) + each.finish(), "final")[0] for each in (second, first)]
    assert [(final.text, final.quality) for final in heard] == [(WEATHER, "basic"), (WEATHER, "good")]


def test_the_commands_give_both_forms(tmp_path):
    soundfile.write(tmp_path / "two.wav", audio("order", 1.5, "weather"), 16000)
    result = json.loads(run("transcribe", tmp_path / "two.wav", "--format", "jsonl")[0])
    assert result["text"] == f"can i have a large latte with soy milk {WEATHER}"
    assert result["written"] == "Can I have a large latte with soy milk? The weather will be cold in the morning."
    assert '"partial"' in run("transcribe", path("weather"), "--format", "events")[0]


def test_the_demo_has_no_wrong_word():
    said = "hello and welcome you can see these words appear while i am still speaking now try it with your own voice"
    out = run("transcribe", ROOT / "streamrec/cli/demo.opus", "--format", "events")[0]
    finals = [event for event in map(json.loads, out.splitlines()) if event["type"] == "final"]
    assert " ".join(final["text"] for final in finals) == said


@pytest.mark.skipif(not SETS.is_dir(), reason="the evaluation sets are not beside the checkout")
@either_way
def test_real_speech_and_real_sounds(model, listen):
    def heard(name, step):
        for row in map(json.loads, (SETS / name / "manifest.jsonl").read_text().splitlines()[::step]):
            yield row.get("text"), text_of(listen(model, read_mono(SETS / name / row["audio_filepath"])))

    rates = ErrorRates()
    for said, text in heard("read-other", 12):
        rates.add(spoken_words(said), text.split())
    assert rates.word_rate < 0.14
    assert sum(bool(text) for _, text in heard("sounds", 8)) <= 1
