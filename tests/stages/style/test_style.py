"""The speech here is synthesized, and its effort is simulated."""

import json

import numpy as np
import pytest
import soundfile
from support import WEATHER, audio, effortful, hear, of_type, path, run, text_of

from streamrec import Config, DialogueError, Recognizer


def styled(**style):
    return Config().replace(style=style)


def dialogue():
    return np.concatenate([audio("name", 1.5), effortful(audio("weather")), audio(1.5, "alarm", 1.5)])


def last_styles(events):
    return list({event.utterance: event for event in of_type(events, "style")}.values())


def test_effort_is_noticed_explained_and_given_its_own_model(model):
    events = hear(model, dialogue())
    styles, finals = last_styles(events), of_type(events, "final")
    assert [(s.style, s.model) for s in styles] == [("normal", "normal"), ("hyper", "hyper"), ("normal", "normal")]
    assert [final.style for final in finals] == ["normal", "hyper", "normal"] and finals[1].text == WEATHER
    evidence = styles[1].evidence
    assert evidence["loudness"] > 4 and evidence["slowness"] > 0.15 and evidence["pitch"] > 1
    early = next(event for event in of_type(events, "style") if event.style == "hyper")
    assert early.audio_time < finals[1].words[-1].end


@pytest.mark.parametrize(("criterion", "name"), [("likelihood",) * 2, ("rate", "slowness"), ("pitch",) * 2])
def test_each_criterion_alone_finds_the_effortful_turn_likeliest(model, criterion, name):
    _, second, third = last_styles(hear(model, dialogue(), config=styled(criterion=criterion)))
    assert second.probability > third.probability and second.evidence[name] > third.evidence[name]


def test_the_dialogue_state_is_a_criterion(model):
    recognizer = Recognizer(model, config=styled(criterion="dialogue"))
    events = recognizer.feed(audio("name", 1.5))
    recognizer.set_dialogue("correction")
    assert [s.style for s in last_styles(events + recognizer.feed(audio("weather", 1.5)))] == ["normal", "hyper"]


@pytest.mark.parametrize("method", ["rate_scaling", "durations", "tree_questions", "attributes"])
def test_each_method_changes_the_scores_and_keeps_the_words(model, method):
    wave = effortful(audio("weather")) + np.random.default_rng(0).normal(0, 0.01, len(effortful(audio("weather"))))
    on, off = (hear(model, wave, config=styled(mode="hyper", **{method: is_on})) for is_on in (True, False))
    assert text_of(on) == text_of(off) == WEATHER and on != off
    assert {event.model for event in of_type(on, "style")} == {"hyper"}


def test_off_leaves_it_all_out(model):
    recognizer = Recognizer(model, config=styled(mode="off"))
    events = recognizer.feed(audio("weather", 1.5))
    assert not of_type(events, "style") and events[-1].style is None
    with pytest.raises(DialogueError, match="off"):
        recognizer.set_dialogue("correction")


def test_files_are_turns_of_one_speaker_only_when_asked(tmp_path):
    soundfile.write(tmp_path / "again.wav", effortful(audio("weather")), 16000, "FLOAT")

    def last_style(*options):
        out, _ = run("transcribe", path("weather"), tmp_path / "again.wav", "--format", "events", *options)
        return [event for event in map(json.loads, out.splitlines()) if event["type"] == "style"][-1]

    together, apart = last_style("--dialogue"), last_style()
    assert (together["style"], together["repeat_of"], apart["repeat_of"]) == ("hyper", 0, None)
