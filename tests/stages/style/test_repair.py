import importlib.util

import numpy as np
import pytest
from support import LIGHTS, WEATHER, audio, effortful, hear, of_type, run, text_of

from streamrec import Config, ConfigError, DialogueError, Grammar, Recognizer
from streamrec.hybrid.acoustic.profile import Profile
from streamrec.stages.style.contrast import contrasting_attributes
from streamrec.text.lexicon.phones import ATTRIBUTES

RHYMES = Grammar.from_phrases(["seven", "heaven", "eleven", "yes"])


def turn(recognizer, wave):
    events = recognizer.feed(wave) + recognizer.finish()
    return text_of(events), of_type(events, "style")[-1].repeat_of, events


def test_the_same_command_twice_is_given_twice_and_other_words_are_no_repeat(model):
    recognizer, waves = Recognizer(model, grammar=RHYMES), [audio("seven"), effortful(audio("seven")), audio("yes")]
    assert [turn(recognizer, wave)[:2] for wave in waves] == [("seven", None), ("seven", 0), ("yes", None)]


@pytest.mark.parametrize("style", [{}, {"combine": False}, {"contrast": True}], ids=str)
def test_answers_marked_wrong_are_not_offered_again_until_the_run_of_corrections_ends(model, style):
    recognizer = Recognizer(model, grammar=RHYMES, config=Config(nbest=4, threshold=0).replace(style=style))
    wrong = [turn(recognizer, audio("seven"))[0]]
    for number in range(2):
        recognizer.set_dialogue("correction")
        text, repeat_of, events = turn(recognizer, audio("seven"))
        offered = {event.text for event in (*of_type(events, "partial"), *events[-1].alternatives)}
        assert repeat_of == number and not offered & set(wrong)
        wrong.append(text)
    assert set(wrong) == {"seven", "heaven", "eleven"}
    assert turn(recognizer, audio("seven"))[0] == "seven"


def test_a_correction_rules_out_the_same_slots_in_other_words(model):
    grammar = Grammar.from_text("public <a> = (can | could) i have [a] large latte with (soy | soil) {milk} milk;")
    recognizer = Recognizer(model, grammar=grammar, config=Config(threshold=0))
    assert turn(recognizer, audio("order"))[2][-1].slots == {"milk": "soy"}
    recognizer.set_dialogue("correction")
    assert turn(recognizer, audio("order"))[2][-1].slots == {"milk": "soil"}


def test_a_word_with_no_tag_can_be_corrected(model):
    rule = "public <a> = please turn ({}) the light in the (kitchen | hall) {{room}};"
    recognizer = Recognizer(model, grammar=Grammar.from_text(rule.format("off")), config=Config(threshold=0))
    turn(recognizer, audio("lights"))
    recognizer.set_grammar(Grammar.from_text(rule.format("on | off")))
    recognizer.set_dialogue("correction")
    assert turn(recognizer, audio("lights"))[0] == LIGHTS


def test_a_correction_of_dictation_gives_the_next_best_sentence(model):
    recognizer = Recognizer(model, config=Config(nbest=3))
    first = turn(recognizer, audio("name"))[0]
    recognizer.set_dialogue("correction", 0)
    second = turn(recognizer, audio("name"))[0]
    assert second != first and second.startswith("please send")


def test_with_nothing_else_left_a_correction_is_rejected_and_can_be_taken_back(model):
    recognizer = Recognizer(model, grammar=Grammar.from_phrases(["seven"]))
    turn(recognizer, audio("seven"))
    recognizer.set_dialogue("correction")
    assert turn(recognizer, audio("seven"))[2][-1].rejected
    recognizer.set_dialogue("normal")
    assert turn(recognizer, audio("seven"))[0] == "seven"


def test_the_earlier_turn_supplies_what_the_repeat_lacks(model):
    sentences = [f"the {word} will be cold in the morning" for word in ("weather", "water", "wedding", "winter")]
    grammar, wave = Grammar.from_phrases(sentences), audio("weather")
    word = of_type(hear(model, wave, grammar=grammar), "final")[0].words[1]
    damaged = wave.copy()
    damaged[round((word.start + 0.06) * 16000) : round(word.end * 16000)] = 0

    def rank(combine):
        config = Config(nbest=4, threshold=0).replace(style={"combine": combine})
        recognizer = Recognizer(model, grammar=Grammar.from_phrases([WEATHER.replace("the ", "a ")]), config=config)
        turn(recognizer, wave)
        recognizer.set_grammar(grammar)
        recognizer.set_dialogue("correction")
        return {each.text: each.confidence for each in turn(recognizer, damaged)[2][-1].alternatives}.get(WEATHER, 0)

    assert rank(combine=True) > rank(combine=False)


def test_contrasts_are_the_attributes_of_the_phones_that_differ():
    differing = contrasting_attributes("B AE D".split(), "P AE D".split())
    assert [np.array(list(ATTRIBUTES))[row].tolist() for row in differing] == [["voiced"], [], []]


def test_unknown_states_and_forgotten_utterances_are_named(model):
    recognizer = Recognizer(model, grammar=RHYMES)
    with pytest.raises(DialogueError, match="Wait for a final"):
        recognizer.set_dialogue("correction")
    for _ in range(22):
        turn(recognizer, audio("yes"))
    with pytest.raises(DialogueError, match="normal, repeat, correction, confirmed"):
        recognizer.set_dialogue("angry")
    with pytest.raises(DialogueError, match="from 2 to 21"):
        recognizer.set_dialogue("correction", 1)


def test_confirmed_repairs_are_kept_only_when_asked_and_adapt_learns_from_them(model, profiles):
    with pytest.raises(ConfigError, match="--profile"):
        Recognizer(model, config=Config().replace(style={"learn": True}))
    adapter = np.zeros(model.network.adapter_shape).tolist()
    Profile(1, 1.0, [0.0] * 80, model.network.fingerprint, adapter).save("me")
    for learn in (False, True):
        config = Config(profile="me").replace(style={"learn": learn})
        recognizer = Recognizer(model, grammar=Grammar.from_phrases([WEATHER]), config=config)
        for wave in (audio("weather"), *[effortful(audio("weather"))] * 3):
            turn(recognizer, wave)
            recognizer.set_dialogue("confirmed")
        assert [file.read_text() for file in profiles.glob("me.repairs/*.txt")] == [WEATHER] * 3 * learn
    if importlib.util.find_spec("torch"):
        run("adapt", "me")
        assert np.any(Profile.load("me").hyper_adapter) and not np.any(Profile.load("me").adapter)
