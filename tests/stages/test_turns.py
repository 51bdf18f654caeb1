"""Turn events, on synthesized speech with pauses put into it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LIGHTS, STORY, WEATHER, audio, hear, hiss, of_type, pcm

from streamrec import Client, Config, ConfigError, Recognizer
from streamrec.events import Event
from streamrec.stages.turns.voice import TURNS

BOTH = {"emit": ["words", "turns"]}


@pytest.fixture
def good(whisper, helper_model):
    helper_model(TURNS)


@pytest.fixture(params=["basic", "good"])
def quality(request):
    if request.param == "good":
        request.getfixturevalue("good")
    return request.param


def interrupted(model, name, after, seconds):
    """The recording with a pause after a word."""
    words = of_type(hear(model, wave := audio(name), config={"quality": "basic"}), "final")[0].words
    cut = round(next(word.end for word in words if word.word == after) * 16000)
    return np.concatenate([wave[:cut], audio(seconds), wave[cut:]])


def turns(events, state="ended"):
    return [event for event in of_type(events, "turn") if event.state == state]


def test_a_pause_in_mid_sentence_ends_an_utterance_but_not_the_turn(model, good):
    wave = np.concatenate([interrupted(model, "story", "to", 1.1), audio(3, "lights", 3)])
    events = hear(model, wave, config=BOTH)
    first, second = turns(events)
    assert (first.turn, first.text, first.utterances) == (0, STORY, (0, 1))
    assert (second.turn, second.written, second.utterances) == (1, LIGHTS.capitalize() + ".", (2,))
    assert first.written.replace(",", "") == STORY.capitalize() + "."
    assert [final.junction for final in of_type(events, "final")] == [None, ("to", "the"), None]
    assert second.audio_time - second.words[-1].end < 1.0 and second.probability > 0.6
    assert Event.from_dict(first.to_dict()) == first


def test_likely_comes_early_with_the_text_and_is_taken_back(model, good):
    events = hear(model, audio("weather", 0.1, "lights", 3), config=BOTH | {"eagerness": "low"})
    own = of_type(events, "turn")
    assert [(each.state, each.text) for each in own[:2]] == [("likely", WEATHER), ("resumed", WEATHER)]
    assert [(each.state, each.text) for each in own[-2:]] == [(s, f"{WEATHER} {LIGHTS}") for s in ("likely", "ended")]
    assert own[-1].written == f"{WEATHER.capitalize()}. {LIGHTS.capitalize()}."
    assert own[-2].audio_time - own[-2].words[-1].end < 0.5 and own[-2].seq < of_type(events, "final")[-1].seq


def test_turns_depend_on_no_cuts_and_move_no_final(model, quality):
    wave, config = np.concatenate([interrupted(model, "lights", "the", 1), audio(2, "yes", 2)]), {"quality": quality}
    whole, recognizer = hear(model, wave, config=config | BOTH), Recognizer(model, config=config | BOTH)
    cuts = np.sort(np.random.default_rng(0).integers(len(wave), size=200))
    pieces = [event for block in np.split(wave, cuts) for event in recognizer.feed(block)] + recognizer.finish()
    one, other = (
        [(e.turn, e.state, e.words, e.probability) for e in of_type(each, "turn")] for each in (whole, pieces)
    )
    assert one == other and len(one) >= 4
    plain = hear(model, wave, config=config)
    one, other = ([(final.text, final.audio_time) for final in of_type(each, "final")] for each in (whole, plain))
    assert one == other and not of_type(plain, "turn")


def test_the_wait_grows_with_doubt_and_with_less_eagerness_up_to_a_limit(model, quality):
    def wait(wave, eagerness):
        (ended,) = turns(hear(model, wave, config={"quality": quality, "eagerness": eagerness, **BOTH}))
        return ended.audio_time - ended.words[-1].end

    unfinished = interrupted(model, "story", "before", 6)[: 9 * 16000]
    waits = [wait(unfinished, eagerness) for eagerness in ("high", "medium", "low")]
    assert wait(audio("lights", 6), "medium") < waits[1] and waits == sorted(waits) and waits[0] < waits[2] < 4.5


def test_a_noise_neither_makes_a_turn_nor_keeps_one_open(model, quality):
    noise = 0.05 * hiss(8 * 16000, 100, 6000)
    events = hear(model, np.concatenate([noise, audio(1, "lights", 0.3), noise]), config={"quality": quality, **BOTH})
    assert [(each.text, each.audio_time < 16) for each in turns(events)] == [(LIGHTS, True)]


def test_a_command_ends_its_turn_with_its_final_and_finish_ends_any(model):
    events = hear(model, audio("yes", 1, "no", 1), grammar=["yes", "no"], config=BOTH)
    assert [(e.text, e.audio_time) for e in turns(events)] == [(e.text, e.audio_time) for e in of_type(events, "final")]
    events = hear(model, audio("story")[:40000], config={"emit": ["turns"]})
    assert {event.type for event in events} == {"turn"} and (events[-1].state, events[-1].probability) == ("ended", 1)


def test_an_expected_answer_keeps_the_turn_open_until_it_is_whole(model, quality):
    events = hear(model, audio(*["seven", 1.7] * 3, 3), config={"quality": quality, "expect": "digits:3", **BOTH})
    assert [(each.text, each.audio_time) for each in turns(events)] == [
        ("seven seven seven", of_type(events, "final")[-1].audio_time)
    ]
    assert of_type(events, "final")[-1].values == {"answer": "777"}


@pytest.mark.parametrize(
    ("said", "expect", "kinds"),
    [
        (["okay"], None, ["backchannel"]),
        (["uh-huh"], None, ["backchannel"]),
        (["wait"], None, ["interruption", "ended"]),
        (["no"], None, ["interruption", "ended"]),
        (["okay"], "yes-no", ["interruption", "ended"]),
    ],
)
def test_speech_over_a_prompt_is_told_apart_in_time(model, good, said, expect, kinds):
    recognizer, wave = Recognizer(model, config={"expect": expect, **BOTH}), audio(1, *said, 3)
    recognizer.set_playback(True)
    events = [event for block in np.split(wave, range(320, len(wave), 320)) for event in recognizer.feed(block)]
    told = of_type(events, "interruption") + turns(events, "backchannel") + turns(events)
    assert [getattr(event, "state", event.type) for event in told] == kinds
    assert told[0].audio_time - of_type(events, "speech_start")[0].time <= 0.601


def test_okay_is_a_turn_when_no_prompt_plays_and_may_lead_into_an_interruption(model, good):
    assert [each.text for each in turns(hear(model, audio("okay", 4), config=BOTH))] == ["okay"]
    recognizer = Recognizer(model, config=BOTH)
    recognizer.set_playback(True)
    events = recognizer.feed(np.concatenate([audio(1, "okay")[:-2400], audio("lights", 3)[2400:]]))
    (backchannel,), (interruption,) = turns(events, "backchannel"), of_type(events, "interruption")
    assert backchannel.seq < interruption.seq and turns(events)[0].text == f"okay {LIGHTS}"


def test_a_client_asks_for_turns(serve):
    with Client(serve("--input", "none").control, emit=["turns"], eagerness="high") as client:
        assert [each.text for each in turns(client.feed(pcm(audio("weather", 2))))] == [WEATHER]
    with pytest.raises(ConfigError, match="eagerness"):
        Config().replace(eagerness="eager")


@given(st.lists(st.sampled_from("thank you very much and the of zorblax".split()), max_size=4))
def test_the_end_of_a_sentence_costs_what_the_exact_ngrams_say(model, exact_ngrams, words):
    history = [0, *map(model.lexicon.number, words)]
    rows = np.array([[*history, 0][-len(model.ngrams.level_ends) :]], np.int32)
    assert model.ngrams.cost(history, 0) == pytest.approx(-math.log(exact_ngrams.probability(rows)[0]), abs=0.25)


@pytest.fixture(scope="module")
def exact_ngrams(model):
    return model.ngrams.unpack()
