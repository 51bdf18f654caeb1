"""Partial corrections, stress, and repairs in Whisper's dictation. The speech is synthesized."""

import shutil

import numpy as np
import pytest
from support import LIGHTS, WEATHER, audio, effortful, hear, of_type, text_of

from streamrec import Model, Recognizer
from streamrec.stages.style.splices import Splicer
from streamrec.whisper import cache
from streamrec.whisper.quality import WHISPERS

ALARM = "public <alarm> = wake me at ({}) {{hour}} thirty on the <ORDINAL> {{day}};"
CORRECTED = "wake me at seven thirty on the twenty first"


def turn(recognizer, wave):
    events = recognizer.feed(wave) + recognizer.finish()
    return of_type(events, "final")[-1], (of_type(events, "style") or [None])[-1]


def misheard(model, hours="<NUMBER>", **settings):
    """A recognizer that has just given "eleven" for "seven"."""
    recognizer = Recognizer(model, grammar=ALARM.format("eleven"), config={"threshold": 0.05, **settings})
    assert turn(recognizer, audio("alarm"))[0].slots["hour"] == "eleven"
    recognizer.set_grammar(ALARM.format(hours))
    return recognizer


@pytest.mark.parametrize(("said", "is_told"), [(("no", "seven"), True), (("no", "seven"), False), (("seven",), True)])
def test_a_fragment_replaces_one_slot(model, said, is_told):
    recognizer = misheard(model)
    if is_told:
        recognizer.set_dialogue("correction")
    final, style = turn(recognizer, audio(*said))
    assert (final.text, final.intent, final.values) == (CORRECTED, "alarm", {"hour": 7, "day": 21})
    assert [word.word for word in final.words if word.end > word.start] == ["seven"]
    assert (style.repeat_of, style.replaced, style.revised) == (0, "eleven", CORRECTED)


def test_the_fragment_may_follow_its_no_after_a_pause(model):
    recognizer = misheard(model, "six | seven | eleven")
    assert turn(recognizer, audio("no"))[0].rejected
    assert turn(recognizer, audio("seven"))[0].text == CORRECTED


@pytest.mark.parametrize("case", ["bare", "confirmed", "off", "late", "other speech"])
def test_what_is_no_correction_is_rejected(model, case):
    recognizer = misheard(model, style={"partial": case != "off"})
    if case == "confirmed":
        recognizer.set_dialogue("confirmed")
    if case == "late":
        recognizer.feed(audio("alarm", 33))
    if case == "other speech":
        recognizer.set_dialogue("correction")
    wave = {"bare": audio("seven"), "other speech": audio("no", "weather")}.get(case, audio("no", "seven"))
    assert turn(recognizer, wave)[0].rejected


def test_a_correction_is_not_bent_into_a_range(model):
    recognizer = misheard(model, "<NUMBER:10..12>")
    recognizer.set_dialogue("correction")
    assert turn(recognizer, audio("no", "seven"))[0].values.get("hour") is None


@pytest.mark.parametrize("index", [1, 4])
def test_a_stressed_word_is_named_as_the_wrong_one(model, index):
    wave, recognizer = audio("weather"), Recognizer(model, grammar=[WEATHER], config={"threshold": 0})
    word = turn(recognizer, wave)[0].words[index]
    first, end = round(word.start * 16000), round(word.end * 16000)
    stressed = np.concatenate([wave[:first], 0.7 * effortful(wave[first : end + 800]), wave[end:]])
    assert turn(recognizer, stressed)[1].replaced == word.word
    turn(recognizer, wave)
    assert turn(recognizer, effortful(wave))[1].replaced is None


def test_the_contour_is_compared_with_the_original_turn(model):
    recognizer = Recognizer(model, grammar=[WEATHER], config={"threshold": 0, "style": {"criterion": "contour"}})
    wave = audio("weather")
    places = np.cumsum(1 + 0.2 * np.sin(np.arange(len(wave)) / 600))
    waves = wave, wave, np.interp(places, np.arange(len(wave)), wave).astype("f")
    styles = [turn(recognizer, each)[1] for each in waves]
    assert [style.evidence.get("contour_change") for style in styles] == [None, 0, 1] and styles[2].style == "hyper"


def test_repairs_need_no_hyperarticulated_model(model, tmp_path):
    shutil.copytree(model.path, tmp_path / "plain", ignore=shutil.ignore_patterns("style", "labels"))
    settings = {"threshold": 0, "style": {"contrast": True}}
    recognizer = Recognizer(Model.load(tmp_path / "plain"), grammar=["seven", "heaven"], config=settings)
    assert turn(recognizer, audio("seven"))[1] is None
    recognizer.set_dialogue("correction")
    final, style = turn(recognizer, audio("seven"))
    assert (final.text, final.style, style.repeat_of) == ("heaven", None, 0)


def test_whisper_never_gives_a_wrong_answer_again(model, whisper):
    recognizer = Recognizer(model, config={"quality": "good", "threshold": 0, "style": {"largest": False}})
    wrong = turn(recognizer, audio("name"))[0].text
    recognizer.set_dialogue("correction")
    events = recognizer.feed(audio("name")) + recognizer.finish()
    final, style, partials = events[-1], of_type(events, "style")[-1], of_type(events, "partial")
    assert wrong not in {event.text for event in (*partials, final)} and not any(p.committed for p in partials[:-1])
    assert final.quality == "good" and final.written.startswith("Please send the letter to ")
    assert (style.reason, style.repeat_of, style.revised) == ("correction", 0, final.text)


def test_both_takes_count_in_dictation(model, whisper):
    wave = audio("lights")
    word = of_type(hear(model, wave, grammar=[LIGHTS]), "final")[0].words[4]
    damaged, hidden = wave.copy(), slice(round(word.start * 16000), round(word.end * 16000))
    damaged[hidden] = np.random.default_rng(0).normal(0, 0.02, hidden.stop - hidden.start)

    def again(combine):
        settings = {"quality": "good", "nbest": 6, "style": {"largest": False, "combine": combine}}
        recognizer = Recognizer(model, grammar=[LIGHTS.replace("please", "peace")], config=settings | {"threshold": 0})
        turn(recognizer, wave)
        recognizer.set_grammar(None)
        recognizer.set_dialogue("correction")
        return {each.text: each.confidence for each in turn(recognizer, damaged)[0].alternatives}.get(LIGHTS, 0)

    assert again(combine=True) > again(combine=False)


def test_effort_goes_to_the_largest_model_on_the_machine(model, whisper, monkeypatch, tmp_path):
    # A copy of the small model plays the large one.
    shutil.copytree(cache.cache_folder() / "openai--whisper-base", tmp_path / "whisper-1" / "openai--whisper-base")
    monkeypatch.setenv("STREAMREC_CACHE", str(tmp_path))

    def heard():
        recognizer = Recognizer(model, config={"quality": "good"})
        turn(recognizer, audio("name"))
        final, style = turn(recognizer, effortful(audio("weather")))
        return final.text, final.quality, style.quality, style.reason

    assert heard() == (WEATHER, "good", "good", None)
    (cache.cache_folder() / WHISPERS["best"].replace("/", "--")).symlink_to("openai--whisper-base")
    assert heard() == (WEATHER, "best", "best", "hyper")


@pytest.mark.parametrize("is_told", [True, False])
def test_a_correction_ends_as_fast_as_a_command(model, is_told):
    recognizer = misheard(model)
    if is_told:
        recognizer.set_dialogue("correction")
    events = recognizer.feed(np.concatenate([audio("no")[:-3200], audio("seven", 2.5)[3200:]]))
    (end,), (final,) = of_type(events, "speech_end"), of_type(events, "final")
    assert final.text == CORRECTED and final.audio_time - end.time < 0.6


@pytest.mark.parametrize("quality", ["basic", "good"])
@pytest.mark.parametrize("said", [("no", "seven"), ("no", 1.5, "seven"), ("seven",)])
def test_a_fragment_corrects_dictation(model, request, quality, said):
    if quality == "good":
        request.getfixturevalue("whisper")
    recognizer = misheard(model, quality=quality, style={"largest": False})
    recognizer.set_grammar(None)
    recognizer.set_dialogue("correction")
    events = recognizer.feed(audio(*said)) + recognizer.finish()
    final, style = of_type(events, "final")[-1], of_type(events, "style")[-1]
    assert text_of(events) == CORRECTED and [word.word for word in final.words if word.end > word.start] == ["seven"]
    assert [(each.repeat_of, each.replaced, each.revised) for each in of_type(events, "style") if each.revised] == [
        (0, "eleven", CORRECTED)
    ]
    assert style.revised == CORRECTED


def test_dictation_keeps_its_words_unless_a_correction_is_announced(model):
    recognizer = misheard(model, quality="basic")
    recognizer.set_grammar(None)
    final, style = turn(recognizer, np.concatenate([audio("no")[:-3200], audio("seven")[3200:]]))
    assert (final.text, style.revised) == ("no seven", CORRECTED)


def test_other_speech_is_not_spliced_into_dictation(model):
    recognizer = misheard(model, quality="basic")
    recognizer.set_grammar(None)
    recognizer.set_dialogue("correction")
    assert turn(recognizer, audio("lights"))[0].text == LIGHTS


@pytest.mark.parametrize(
    ("earlier", "said", "meant"),
    [
        ("send forty five dollars to anna", "no i said sixty", "send sixty dollars to anna"),
        ("send fifty dollars to anna", "sorry i meant hannah", "send fifty dollars to hannah"),
        ("from monday to friday", "not friday but thursday", "from monday to thursday"),
        ("two coffees and four teas", "no three teas please", "two coffees and three teas"),
        ("send fifty dollars to anna", "no i want to speak to someone", None),
        ("send fifty dollars to anna", "cancel", None),
    ],
)
def test_where_a_fragment_goes(model, earlier, said, meant):
    splice = Splicer(model).best(tuple(earlier.split()), tuple(said.split()))
    assert (splice and " ".join(splice.sentence)) == meant
