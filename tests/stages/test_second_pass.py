import asyncio
from dataclasses import replace

import numpy as np
import pytest
from support import LIGHTS, STORY, WEATHER, audio, hear, hiss, of_type, path, pcm, run, text_of, transcribe
from wyoming.client import AsyncClient

from streamrec import Client, Config, Grammar, Recognizer
from streamrec.contracts.timeline import Timeline
from streamrec.contracts.utterance import DecodedWord
from streamrec.stages.second_pass.wording import timed_words

SECOND = Config(second_pass={"enabled": True, "model": "openai/whisper-base", "patience": 200, "threads": 1}).replace()
needs_whisper = pytest.mark.usefixtures("whisper")


def revised(recognizer, wave):
    return recognizer.feed(wave) + recognizer.finish() + recognizer.revisions()


@needs_whisper
def test_each_final_is_revised_and_nothing_else_changes(model):
    wave = audio(1, "weather", 2, "lights", 3)
    events, plain = revised(Recognizer(model, config=SECOND), wave), hear(model, wave, config={"quality": "basic"})
    assert [(e.type, getattr(e, "words", 0)) for e in events if e.type != "revised"] == [
        (e.type, getattr(e, "words", 0)) for e in plain
    ]
    assert [event.seq for event in events] == list(range(len(events)))
    for final, again in zip(of_type(events, "final"), of_type(events, "revised"), strict=True):
        assert (again.utterance, again.fallback) == (final.utterance, None) and again.seq > final.seq
        assert again.text == final.text.capitalize() + "."
        assert [w.start for w in again.words] == pytest.approx([w.start for w in final.words], abs=0.1)


@needs_whisper
def test_it_mends_what_the_first_pass_has_wrong(model):
    lexicon, word = model.lexicon, model.lexicon.number("river")
    phones = np.array(lexicon.phones)
    phones[lexicon.first_phone[word] : lexicon.first_phone[word + 1] - 1] = model.manifest.phones.index("OY")
    careless = replace(model, lexicon=replace(lexicon, phones=phones))
    events = revised(Recognizer(careless, config=SECOND.replace(second_pass={"punctuate": False})), audio("story"))
    assert text_of(events) != STORY
    assert " ".join(event.text for event in of_type(events, "revised")) == STORY


@needs_whisper
def test_grammars_own_words_and_silence_are_respected(model):
    recognizer = Recognizer(model, config=SECOND)
    recognizer.add_word("Zorblax")
    assert "Zorblax" in of_type(revised(recognizer, audio("name")), "revised")[0].text.split()
    assert not any(event.text for event in of_type(revised(recognizer, 0.1 * hiss(80000, 100, 4000)), "revised"))
    recognizer.set_grammar(Grammar.from_phrases([phrase := WEATHER.replace("weather", "whether")]))
    (event,) = of_type(revised(recognizer, audio("weather")), "revised")
    assert (event.text, event.fallback) == (phrase, "constrained")


@pytest.mark.parametrize(("change", "reason"), [({"patience": 0}, "late"), ({"model": "."}, "missing")])
def test_the_first_pass_stands_when_the_second_is_late_or_missing(model, caplog, request, change, reason):
    if reason == "late":
        request.getfixturevalue("whisper")
    (event,) = of_type(
        revised(Recognizer(model, config=SECOND.replace(second_pass=change)), audio("lights")), "revised"
    )
    assert (event.text, event.fallback) == (LIGHTS, reason)
    assert ("There is no second pass" in caplog.text) == (reason == "missing")


def test_text_that_the_sound_does_not_bear_out_is_refused(model):
    wave = audio("weather")
    first = of_type(hear(model, wave), "final")[0].words
    assert len(timed_words(model, "The weather - will be cold in the morning!", wave, 0, first)) == 8
    for invented in ("", "Thank you.", "Subscribe to see such videos as this.", WEATHER * 3, "天气 " * 8):
        assert timed_words(model, invented, wave, 0, first) == []


def test_revised_words_keep_their_speakers(model):
    first = of_type(hear(model, wave := audio("weather")), "final")[0].words
    first = [replace(word, speaker=speaker) for word, speaker in zip(first, "11112222", strict=True)]
    words = timed_words(model, "The weather will be cold in the morning.", wave, 0, first)
    assert "".join(word.speaker for word in words) == "11112222"


def test_a_long_utterance_is_cut_in_its_longest_pause():
    words = [DecodedWord("a", start, start + (0.5 if start == 22 else 0.9), 1) for start in np.arange(40.0)]
    assert Timeline.of(0, audio(40), np.ones(2000, bool), words).cuts(0, 40, 29) == [0, 22.75, 40]


@needs_whisper
def test_commands_clients_and_home_assistant_get_the_revision(tmp_path, serve):
    async def over_wyoming():
        async with AsyncClient.from_uri(daemon.wyoming) as client:
            return (await transcribe(client, pcm(audio("weather"))))[-2].data["text"]

    config, written = tmp_path / "accurate.toml", WEATHER.capitalize() + "."
    config.write_text('[second_pass]\nenabled = true\nmodel = "openai/whisper-base"\npatience = 50\nthreads = 1')
    assert written in run("transcribe", "--config", config, "--format", "srt", path("weather"))[0]
    daemon = serve("--input", "none", "--config", config, "--wyoming", "127.0.0.1:0")
    with Client(daemon.control) as client, Client(daemon.control, second_pass=False) as plain:
        assert [event.text for event in of_type(revised(client, audio("weather")), "revised")] == [written]
        assert not of_type(revised(plain, audio("weather")), "revised")
    assert asyncio.run(over_wyoming()) == written
