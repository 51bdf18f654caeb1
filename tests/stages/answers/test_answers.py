"""Expected answers and long numbers, on synthesized speech."""

import numpy as np
import pytest
from support import STORY, WEATHER, audio, hear, of_type, path, run, text_of

from streamrec import Recognizer
from streamrec.contracts.utterance import DecodedWord, spread
from streamrec.stages.answers.forms import answers_in, with_written_forms

FORMS = """
digits | it's four fifteen triple five oh one thirty two | 4155550132 | 4155550132
number | about two thousand and five | 2005 | 2005
number | minus three point five | -3.5 | -3.5
spelling | b as in bravo r double o k e | BROOKE | BROOKE
spelling | alpha kilo four oh seven | AK407 | AK407
email | it is john dot smith eighty five at example dot co dot uk thanks | john.smith85@example.co.uk | =
email | j o underscore ann at g mail dot com | jo_ann@gmail.com | =
date | march twenty third nineteen eighty five | 1985-03-23 | March 23rd, 1985
date | the first of may two thousand and one | 2001-05-01 | the 1st of May 2001
time | quarter to eight p m | 19:45 | 7:45 PM
time | at seven thirty in the evening | 19:30 | 7:30 in the evening
yes-no | no thanks | False | None
"""


@pytest.fixture(params=["basic", "good"])
def quality(request):
    if request.param == "good":
        request.getfixturevalue("whisper")
    return request.param


def sevens(count):
    return np.concatenate([audio("seven")[2400:-2400]] * count)


def finals(model, wave, quality, **settings):
    return of_type(hear(model, wave, config={"quality": quality, **settings}), "final")


@pytest.mark.parametrize("case", FORMS.strip().splitlines())
def test_values_and_written_forms(case):
    kind, said, value, written = case.split(" | ")
    (answer,) = answers_in(kind, said.split())
    assert (str(answer.value), str(answer.written)) == (value, value if written == "=" else written)


@pytest.mark.parametrize("kind", ["number", "digits", "spelling", "email", "date", "time", "yes-no"])
def test_everyday_words_are_no_answer(kind):
    assert not answers_in(kind, "one moment i am at a shop right now".split())


@pytest.mark.parametrize(
    ("written", "said", "span", "new", "expected"),
    [
        ("$50.", "fifty dollars", range(1), "fifteen", "$15."),
        ("415-555", "four one five five five five", range(5, 6), "six", "415-556"),
        ("7:30,", "seven thirty", range(1), "noon", "noon thirty,"),
    ],
)
def test_a_changed_number_keeps_its_shape(written, said, span, new, expected):
    words = with_written_forms(spread(said.split(), written, 0, 1), span, [DecodedWord(new, 0, 1, 1)])
    assert " ".join(word.written or word.word for word in words if word.written != "") == expected


def test_digits_are_counted_across_utterances(model, quality):
    given = finals(
        model, np.concatenate([audio(0.3), sevens(3), audio(1.5), sevens(4), audio(1)]), quality, expect="digits:7"
    )
    assert [(final.written, final.values) for final in given] == [("777", {}), ("7777", {"answer": "7777777"})]


def test_no_digit_is_made_up_for_the_count(model, quality):
    (final,) = finals(model, np.concatenate([audio(0.3), sevens(3), audio(1)]), quality, expect="digits:4")
    assert (final.written, final.values) == ("777", {})


def test_each_question_begins_a_new_number(model):
    recognizer, values = Recognizer(model, config={"quality": "basic"}), []
    for kind in "digits:2", "digits:2", "number", None:
        recognizer.set_expect(kind)
        values += [final.values for final in of_type(recognizer.feed(audio("seven", 1.5)), "final")]
    assert values == [{}, {}, {"answer": 7}, {}]


@pytest.mark.parametrize("kind", ["digits:10", "spelling", "yes-no"])
def test_other_speech_is_still_dictated(model, quality, kind):
    events = hear(model, audio("weather", 1, "story"), config={"quality": quality, "expect": kind})
    assert text_of(events) == f"{WEATHER} {STORY}" and not any(final.values for final in of_type(events, "final"))


def test_an_answer_within_a_sentence(model, quality):
    (final,) = finals(model, audio("alarm"), quality, expect="time")
    assert "at 7:30 on the" in final.written and final.values == {"answer": "07:30"}


def test_a_wrong_answer_is_not_given_again(model):
    recognizer = Recognizer(model, config={"quality": "basic", "expect": "number"})
    assert text_of(recognizer.feed(audio("seven", 1.5))) == "seven"
    recognizer.set_dialogue("correction")
    assert text_of(recognizer.feed(audio("seven", 1.5))) != "seven"


def test_a_grammar_overrules_it(model):
    events = hear(model, audio("seven"), grammar=["seven"], config={"quality": "basic", "expect": "number"})
    assert [(final.written, final.values) for final in of_type(events, "final")] == [("seven", {})]


@pytest.mark.parametrize("block", [1600, 10**6])
def test_a_long_number_in_plain_dictation(model, whisper, block):
    wave, recognizer = np.concatenate([audio(0.3), sevens(13), audio(1)]), Recognizer(model, config={"quality": "good"})
    events = [event for start in range(0, len(wave), block) for event in recognizer.feed(wave[start : start + block])]
    assert text_of(events).split() == ["seven"] * 13
    assert not any(partial.committed for partial in of_type(events, "partial")[:-1])


def test_from_a_file(quality):
    assert run("transcribe", "--quality", quality, "--written", "--expect", "number", path("seven"))[0].strip() == "7"
