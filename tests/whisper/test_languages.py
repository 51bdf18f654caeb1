"""Whisper in other languages, and what counts as speech in any. The foreign speech is synthesized, by espeak-ng."""

import os
import shutil
import subprocess
import unicodedata

import numpy as np
import pytest
from support import WEATHER, audio, hear, hiss, of_type, path, run, text_of

from streamrec import Config, ConfigError
from streamrec.audio.files import read_mono
from streamrec.engine.assembly import open_stream
from streamrec.text.languages import chinese_script, known_code
from streamrec.text.scripts import in_script, word_breaks
from streamrec.whisper.context import Context
from streamrec.whisper.window import Window

GERMAN = "Guten Morgen, meine Damen und Herren, ich habe heute leider keine Zeit."


@pytest.fixture
def say(tmp_path, whisper):
    if not (shutil.which("espeak-ng") or os.environ.get("CI")):
        pytest.skip("This needs espeak-ng.")

    def spoken(language, text):
        subprocess.run(["espeak-ng", "-v", language, "-s", "140", "-w", tmp_path / "said.wav", text], check=True)
        return read_mono(tmp_path / "said.wav") / 2

    return spoken


def live(model, wave, **settings):
    return hear(model, wave, config=settings)


def as_file(model, wave, **settings):
    stream = open_stream(model, config=Config().replace(**settings), is_recording=True)
    return stream.feed(wave) + stream.finish()


either_way = pytest.mark.parametrize("listen", [live, as_file])


@pytest.mark.parametrize(
    ("tag", "code"),
    {
        "nb": "no",
        "nn": "nn",
        "iw": "he",
        "fil": "tl",
        "jv": "jw",
        "DEU": "de",
        "cmn-Hans": "zh",
        "german": None,
    }.items(),
)
def test_iso_and_bcp_47_codes_find_whispers(tag, code):
    assert known_code(tag, ["no", "nn", "he", "tl", "jw", "de", "zh"]) == code


def test_a_region_or_a_script_chooses_the_characters():
    tags = "zh-CN", "en,zh_TW", "zh-HK", "zh-Hans-HK", "zh", "ja-JP"
    assert list(map(chinese_script, tags)) == ["Hans", "Hant", "Hant", "Hans", None, None]
    assert (in_script("頭髮很長", "Hans"), in_script("头发很长", "Hant")) == ("头发很长", "頭髮很長")


@pytest.mark.parametrize("words", ["我们 喜欢 音乐", "東京 に 行く", "วัน นี้ อากาศ ดี", "𠮷 的 朋友", "在3月 开始"])
def test_breaks_fall_between_words(words):
    text = words.replace(" ", "")
    breaks = word_breaks(text) - {text.find("3")}
    assert "".join(" " * (n in breaks) + letter for n, letter in enumerate(text)) == words


def test_what_cannot_be_done_is_refused(model, whisper):
    with pytest.raises(ConfigError, match="does not know the language 'tlh'"):
        live(model, audio(0.1), language="en,tlh")
    with pytest.raises(ConfigError, match="Translation needs Whisper"):
        live(model, audio(0.1), quality="basic", translate=True)


@either_way
@pytest.mark.parametrize("no_speech", [0.0, 0.7])
def test_whispers_no_speech_probability_does_not_decide(model, say, listen, no_speech, monkeypatch):
    monkeypatch.setattr(Window, "no_speech", property(lambda _: no_speech, lambda *_: None), raising=False)
    (final,) = of_type(listen(model, say("ru", "Сегодня очень хорошая погода"), language="ru"), "final")
    assert len(final.words) >= 3 and unicodedata.name(final.text[0]).startswith("CYRILLIC")
    knocks = 0.2 * hiss(48000, 100, 1500) * np.exp(-25 * (np.arange(48000) / 16000 % 0.7))
    assert not any(f.text or f.unclear for f in of_type(listen(model, knocks.astype("f"), language="ru"), "final"))


@either_way
def test_speech_that_gave_no_words_is_unclear(model, whisper, listen, monkeypatch):
    assert not of_type(listen(model, audio("yes"), language="de"), "final")[0].unclear
    monkeypatch.setattr(Context, "words_of", lambda *_: [])
    (final,) = of_type(listen(model, audio("yes"), language="de"), "final")
    assert final.unclear and final.rejected and not final.text


@either_way
def test_a_word_alone_on_a_new_stream_is_heard(model, whisper, listen):
    assert [text_of(listen(model, audio(word)[3200:-3200] / 10)) for word in ("yes", "seven")] == ["yes", "seven"]


@pytest.mark.parametrize(("listen", "language"), [(live, "en,de"), (live, "auto"), (as_file, "auto")])
def test_each_utterance_has_its_own_language(model, say, listen, language):
    wave = np.concatenate([audio("weather", 1), say("de", GERMAN), audio(1, "weather")])
    first, *middle, last = of_type(listen(model, wave, language=language), "final")
    assert [(final.language, final.text) for final in (first, last)] == [("en", WEATHER)] * 2
    assert {final.language for final in middle} == {"de"} and "damen und herren" in text_of(middle)


@either_way
def test_a_change_of_language_within_an_utterance_is_followed(model, say, listen):
    wave = np.concatenate([say("de", GERMAN), audio(0.2, "story")])
    (final,) = of_type(listen(model, wave, language="en,de", endpoint={"dictation": [{"silence": 3}]}), "final")
    assert "damen und herren" in final.text and "the old man walked down to the river" in final.text


@either_way
def test_a_wrong_language_gets_one_notice(model, whisper, listen):
    wave = np.concatenate([audio("story")[: 3 * 16000], audio(1)] * 2)
    (notice,) = of_type(listen(model, wave, language="de"), "notice")
    assert notice.code == "other_language" and "sounds like en" in notice.message


def test_a_translation_is_english_and_commits_nothing_early(model, say):
    events = live(model, say("de", GERMAN), translate=True)
    assert "ladies and gentlemen" in text_of(events) and of_type(events, "final")[0].language == "de"
    assert of_type(events, "partial")[0].text and not of_type(events, "partial")[0].committed
    assert not of_type(events, "notice")


def test_chinese_comes_in_the_script_that_was_asked_for(model, say):
    wave = say("cmn-latn-pinyin", "xie4 xie4 ni3 men5, wo3 men5 shi4 zhong1 guo2 ren2")
    simple, traditional = (of_type(as_file(model, wave, language=tag), "final")[0] for tag in ("zh-CN", "zh-TW"))
    assert simple.written != traditional.written and in_script(traditional.written, "Hans") == simple.written
    assert max(len(word.word) for word in simple.words) > 1


@pytest.mark.usefixtures("whisper")
def test_transcribe_says_when_the_language_is_another():
    assert "sounds like en" in run("transcribe", path("story"), "--language", "de")[1]
