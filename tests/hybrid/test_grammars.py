"""Grammars, words and keywords on a live stream."""

import numpy as np
import pytest
from support import LIGHTS, ROOT, STORY, WEATHER, audio, hear, of_type, text_of

from streamrec import Config, Grammar, GrammarError, Recognizer

COFFEE = Grammar.load(ROOT / "configs/coffee.gram")


def finals(model, grammar, *parts, **settings):
    return of_type(hear(model, audio(*parts), grammar=grammar, config=Config(**settings)), "final")


def test_tags_fill_slots(model):
    (final,) = finals(model, COFFEE, "order")
    assert final.text == "can i have a large latte with soy milk"
    assert final.slots == {"size": "large", "drink": "latte", "milk": "soy"}
    assert final.confidence > 0.8


def test_other_speech_is_rejected_unless_the_threshold_is_zero(model):
    grammar = Grammar.from_phrases(["turn on the light", "the leather belt"])
    assert [(final.rejected, final.text, final.words) for final in finals(model, grammar, "story")] == [(True, "", ())]
    assert finals(model, grammar, "weather")[0].rejected
    assert not finals(model, grammar, "weather", threshold=0)[0].rejected


def test_noise_matches_no_grammar(model):
    noise = np.random.default_rng(0).normal(0, 0.1, 80000) * (np.arange(80000) % 16000 < 5000)
    assert text_of(hear(model, noise, grammar=Grammar.from_phrases(["yes", "six", "hush"]))) == ""


def test_phrases_are_not_recombined(model):
    phrases = ["please turn on the light in the hall", "please turn off the light in the kitchen"]
    (final,) = finals(model, Grammar.from_phrases(phrases), "lights", nbest=20, threshold=0)
    assert {alternative.text for alternative in final.alternatives} == set(phrases)


def test_numbers_capitals_hyphens_and_unknown_words(model):
    grammar = Grammar.from_text(
        "public <a> = Wake me at (7:30 | 7:13 | 8) {time} on the (21st | 3rd | twenty-fifth) {day};"
    )
    assert finals(model, grammar, "alarm")[0].slots == {"time": "7:30", "day": "21st"}
    grammar = Grammar.from_text("public <a> = please send the letter to (Zorblax | Zoë | IBM | O'Neill) {to} to-day;")
    assert finals(model, grammar, "name")[0].text == "please send the letter to zorblax to-day"


def test_a_stretch_of_dictation(model):
    grammar = Grammar.from_text(
        "public <a> = please turn (on | off) {state} <DICTATION> {what} in the (kitchen | hall) {room};"
    )
    assert finals(model, grammar, "lights")[0].slots == {"state": "on", "what": "the light", "room": "kitchen"}
    assert finals(model, Grammar.from_text("public <a> = the weather <DICTATION>;"), "weather")[0].text == WEATHER


def test_weights_decide_between_homophones(model):
    for weights, winner in ((9, 1), "weather"), ((1, 9), "whether"):
        grammar = Grammar.from_text(
            "public <a> = the (/{}/ weather | /{}/ whether) will be cold in the morning;".format(*weights)
        )
        assert finals(model, grammar, "weather", threshold=0)[0].words[1].word == winner


def test_a_finished_command_ends_sooner(model):
    def wait(*phrases):
        (final,) = finals(model, Grammar.from_phrases(phrases), "yes", 3)
        return final.audio_time - final.words[-1].end

    assert wait("yes") < 0.55
    assert wait("yes", "yes please") > 1


def test_a_pause_does_not_split_an_unfinished_phrase(model):
    assert [final.text for final in finals(model, Grammar.from_phrases(["yes seven"]), "yes", 0.8, "seven")] == [
        "yes seven"
    ]


@pytest.mark.parametrize("at_once", [False, True])
def test_switching_in_mid_utterance(model, at_once):
    recognizer, wave = Recognizer(model, grammar=Grammar.from_phrases([WEATHER])), audio("order", 2, "order")
    events = recognizer.feed(wave[:24000]) + recognizer.set_grammar(COFFEE, at_once=at_once)
    events += recognizer.feed(wave[24000:]) + recognizer.finish()
    assert [final.slots.get("drink") for final in of_type(events, "final")] == ["latte" if at_once else None, "latte"]


def test_switching_at_once_keeps_committed_words_and_all_audio(model):
    recognizer, wave = Recognizer(model), audio("story")
    events = recognizer.feed(wave[:48000])
    committed = of_type(events, "partial")[-1].committed
    events += recognizer.set_grammar(None, at_once=True) + recognizer.feed(wave[48000:]) + recognizer.finish()
    assert len(of_type(events, "final")[0].words) == committed > 0
    assert text_of(events) == STORY


def test_a_bad_grammar_leaves_the_old_one(model):
    recognizer = Recognizer(model, grammar=COFFEE)
    with pytest.raises(GrammarError, match="line 2, column 5"):
        recognizer.set_grammar(Grammar.from_phrases(["yes", "say 你好"]))
    assert (recognizer.feed(audio("order")) + recognizer.finish())[-1].slots["drink"] == "latte"


@pytest.mark.parametrize(("word", "sounds"), [("Zorblax", ()), ("Xq", "Z AO1 R B L AE K S"), ("你好", "zor blacks")])
def test_a_word_is_added_to_live_dictation(model, word, sounds):
    recognizer = Recognizer(model)
    assert word.lower() not in text_of(recognizer.feed(audio("name", 1.5)))
    recognizer.add_word(word, sounds)
    assert text_of(recognizer.feed(audio("name", 1.5))) == f"please send the letter to {word.lower()} today"


def test_a_pronunciation_also_counts_in_a_grammar(model, tmp_path):
    (tmp_path / "words.txt").write_text("Sept  S EH1 T\r\n\r\nSEPT(2) seven\r\n", "utf-16")
    assert (
        finals(model, Grammar.from_phrases(["sept", "eleven"]), "seven", dictionary=str(tmp_path / "words.txt"))[0].text
        == "sept"
    )


def test_a_boost_can_be_given_and_taken_back(model):
    recognizer = Recognizer(model)
    recognizer.boost("turn on the lite", 20)
    assert text_of(recognizer.feed(audio("lights", 1.5))) == LIGHTS.replace("light", "lite")
    recognizer.boost("turn on the lite", 0)
    assert text_of(recognizer.feed(audio("lights", 1.5))) == LIGHTS


def test_keywords_are_spotted_while_speech_goes_on(model):
    recognizer = Recognizer(model)
    recognizer.spot(["the river", "Zorblax", "elephant"])
    events = recognizer.feed(audio("story", 1, "weather", 1, "name")) + recognizer.finish()
    river, name = of_type(events, "keyword")
    assert (river.keyword, name.keyword) == ("the river", "zorblax")
    assert river.end < river.audio_time < of_type(events, "final")[0].audio_time


def test_control_characters_of_a_phrase_stay_out_of_results(model):
    assert text_of(hear(model, audio("yes"), grammar=Grammar.from_phrases(["yes\x07\x9b", "no"]))) == "yes"
