"""Commands that Whisper searches or checks. The speech is Pico's."""

import asyncio

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from py_nanotts import NanoTTS
from support import audio, hear, of_type, pcm, transcribe
from wyoming.client import AsyncClient
from wyoming.info import Describe, Info

from streamrec import Grammar, GrammarError, Recognizer
from streamrec.text.grammar.speller import Speller

GOOD = {"quality": "good"}
GERMAN = GOOD | {"language": "de"}
HOME = """
public <light> = schalte (das licht | die lampe) (in der | im) <LIST:room> {room} (ein {on=1} | aus {on=0});
public <timer> = stelle den wecker auf <NUMBER:1..30> {minutes} minuten;
public <shop> = setze <DICTATION> {item} auf die einkaufsliste;
"""


def said(text, voice="de-DE"):
    return np.pad(np.frombuffer(NanoTTS().speak(text, voice), np.int16) / 65536, 4000).astype("f")


def parses(grammar, pieces, language):
    prefix = Speller(Grammar.from_text(grammar), language).start()
    for piece in pieces:
        prefix = prefix and prefix.step(piece.encode() if isinstance(piece, str) else piece)
    return {" ".join(word.word for word in parse.words) for parse in prefix.parses} if prefix else set()


@pytest.mark.parametrize(
    ("language", "pieces", "sentence"),
    [
        ("de", [" Wohn", "zimmer", "-", "Licht", "."], "wohnzimmer licht"),
        ("de", [" auf", " 21", ",", "5", "."], "auf 21.5"),
        ("de", [" auf", " 215"], "auf 215"),
        ("de", [" auf", " 2", ",", "15"], None),
        ("de", [" auf", " -", "7"], "auf -7"),
        ("de", [" auf", " 7"], None),
        ("de", [" auf", " einen"], "auf 1"),
        ("de", [" 5", "%"], "fünf prozent"),
        ("fr", [" 21", " fois"], "vingt et une fois"),
        ("fr", [" E", "teins"], "éteins"),
        ("ru", [b" \xd0", b"\xa1", "вет"], "свет"),
        ("ja", ["電", b"\xe6\xb0", b"\x97", "を", "つけて", "。"], "電気をつけて"),
    ],
)
def test_a_sentence_may_be_written_in_any_usual_way(language, pieces, sentence):
    phrases = "wohnzimmer licht|auf 21.5|auf 215|auf -7|auf 1|fünf prozent|vingt et une fois|éteins|свет|電気をつけて"
    assert parses(phrases.replace("|", "\n"), pieces, language) == ({sentence} if sentence else set())


@given(st.lists(st.sampled_from(["rot", "grün", "weiß", "blau"]), min_size=1, max_size=6), st.integers(1, 5))
def test_an_endless_grammar_is_walked_however_its_text_is_cut(words, size):
    text = " ".join(words).encode()
    pieces = [text[first : first + size] for first in range(0, len(text), size)]
    expected = set() if "blau" in words else {" ".join(words)}
    assert parses("public <it> = (rot | grün | weiß)+;", pieces, "de") == expected


def test_german_commands_give_intents_values_and_rejections_on_a_live_stream(model, whisper):
    recognizer = Recognizer(model, grammar=HOME, config=GERMAN | {"nbest": 2})
    recognizer.set_list("room", {"Küche": 1, "Wohnzimmer": 2})
    commands = {
        "Schalte das Licht in der Küche aus.": ("light", {"room": 1, "on": 0}),
        "Stelle den Wecker auf 25 Minuten.": ("timer", {"minutes": 25}),
        "Stelle den Wecker auf 45 Minuten.": (None, {}),
        "Setze Butter auf die Einkaufsliste.": ("shop", {"item": "butter"}),
        "Schalte das Licht im Keller ein.": (None, {}),
        "Gestern hat es den ganzen Tag geregnet.": (None, {}),
    }
    found = [of_type(recognizer.feed(np.pad(said(text), (0, 24000))), "final") for text in commands]
    assert [(final.intent, final.values) for (final,) in found] == list(commands.values())
    (light,), (timer,) = found[:2]
    assert (light.language, light.quality) == ("de", "good") and light.audio_time - light.words[-1].end < 1
    assert light.confidence > light.alternatives[1].confidence and light.alternatives[1].text != light.text
    assert (timer.text, timer.slots) == ("stelle den wecker auf 25 minuten", {"minutes": "25"})


def test_a_pause_inside_a_command_does_not_end_it(model, whisper):
    wave = np.concatenate([said("Schalte das Licht,"), audio(0.4), said("im Wohnzimmer ein."), audio(1)])
    events = hear(model, wave, grammar=["Schalte das Licht im Wohnzimmer ein", "Stopp"], config=GERMAN)
    assert [final.text for final in of_type(events, "final")] == ["schalte das licht im wohnzimmer ein"]


def test_an_english_wake_phrase_leads_a_german_command(model, whisper):
    command = said("Schalte das Licht ein.")
    wave = np.concatenate([command, audio(1.5), said("Hey computer.", "en-US"), command, audio(1.5)])
    events = hear(model, wave, grammar=["Schalte das Licht ein", "Stopp"], config=GERMAN | {"wake": "hey computer"})
    assert [final.text for final in of_type(events, "final")] == ["schalte das licht ein"]


def test_a_grammar_needs_no_pronunciations_and_english_rules_are_refused(model, whisper):
    recognizer = Recognizer(model, grammar=["включи свет"], config=GOOD | {"language": "ru"})
    assert all(final.rejected for final in of_type(recognizer.feed(audio("weather")) + recognizer.finish(), "final"))
    with pytest.raises(GrammarError, match="<TIME> is English"):
        recognizer.set_grammar("public <it> = разбуди в <TIME>;")


def test_a_french_household_works_through_wyoming(serve, tmp_path, whisper):
    async def ask():
        async with AsyncClient.from_uri(daemon.wyoming) as client:
            await client.write_event(Describe().event())
            languages = Info.from_event(await client.read_event()).asr[0].models[0].languages
            answers = [await transcribe(client, pcm(said(text, "fr-FR")), language="fr") for text in texts]
            return languages, [events[-2].data["text"] for events in answers]

    (tmp_path / "home.yaml").write_text("language: fr\ninclude: home-assistant-intents")
    (tmp_path / "names.yaml").write_text("area: [cuisine, entrée]", "utf-8")
    files = "--grammar", tmp_path / "home.yaml", "--lists", tmp_path / "names.yaml"
    daemon = serve("--input", "none", "--wyoming", "127.0.0.1:0", *files)
    texts = "Allume la lumière dans l'entrée.", "Mon frère travaille à Paris."
    assert asyncio.run(ask()) == (["fr"], ["allume la lumière dans l'entrée", "Mon frère travaille à Paris."])


LIGHTS = "public <it> = turn (on | off) (all the lights [(in | at) the kitchen] | the (hall | desk | Reed) lamp);"


@pytest.mark.parametrize(
    ("text", "command"),
    [
        ("Turn off all the lights except the kitchen.", ""),
        ("Turn on the floor lamp.", ""),
        ("Turn off the desk lamp tomorrow.", ""),
        ("Turn off all the lights in the kitchen.", "turn off all the lights in the kitchen"),
        ("Turn on the read lamp.", "turn on the reed lamp"),
        ("Um, turn on the desk lamp.", "turn on the desk lamp"),
    ],
)
def test_a_word_that_alters_the_meaning_rejects_a_command(model, whisper, text, command):
    (final,) = of_type(hear(model, said(text, "en-US"), grammar=LIGHTS, config=GOOD), "final")
    assert final.text == command


def test_whisper_finds_a_command_that_echoes_have_made_doubtful(model, whisper):
    grammar = """public <it> = (brew | give me | i want | make me) a [small | large] [light roast | dark roast]
        (latte | mocha | coffee) [with (cream | sugar | soy milk | skim milk)];"""
    text, seconds = "give me a large light roast coffee with soy milk", np.arange(16000) / 16000
    echoes = np.random.default_rng(0).standard_normal(len(seconds)) * 1000 ** (-seconds / 1.2) + 6 * (seconds == 0)
    wave = np.convolve(said(text, "en-US"), echoes)
    wave = (0.05 * wave / wave.std()).astype("f")
    (final,) = of_type(hear(model, wave, grammar=grammar, config=GOOD), "final")
    assert final.text == text and final.confidence > 0.8  # The second opinion alone rejects it.
