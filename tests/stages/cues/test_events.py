"""Labels, phones and cues, as a stream gives them."""

import itertools
import json
import shutil

import numpy as np
import pytest
from support import ROOT, STORY, WEATHER, audio, hear, hiss, of_type, path, run, text_of

from streamrec import Client, Config, ConfigError, Model, ModelError, Recognizer
from streamrec.evaluation.scoring import Matches
from streamrec.stages.cues.cues import cues_of
from streamrec.text.lexicon.phones import PHONES

CHART = {1: "D P ZH", 2: "DH K V Z", 3: "HH R S", 4: "B N", 5: "F M T", 6: "L SH W", 7: "G JH TH", 8: "CH NG Y"}


def config(emit=("labels", "cues"), **labels):
    return Config().replace(emit=emit, labels=labels)


def said(model, text):
    return [PHONES[phone] for word in text.split() for phone in model.pronouncer.pronounce(word)[0]]


def share_right(reference, found):
    tally = Matches()
    tally.add(reference, found)
    assert tally.inserted < 0.25 * tally.said
    return tally.right / tally.said


def labels_of(events):
    return [phone for event in of_type(events, "labels") for phone in event.phones]


@pytest.mark.parametrize(
    ("phones", "cues"),
    [
        *((f"{phone} IY", [(shape, "mouth")]) for shape, phones in CHART.items() for phone in phones.split()),
        ("ER AO EH UW", [(5, "mouth"), *[(5, "chin")] * 3]),
        ("AE IH UH AA OW AH", [*[(5, "throat")] * 3, *[(5, "side-forward")] * 2, (5, "side-down")]),
        ("S T R EY T", [(3, "side"), (5, "side"), (3, "chin"), (5, "throat"), (5, "side")]),
        ("B OY N AW AY", [(4, "chin"), (5, "throat"), (4, "side"), (5, "throat"), (5, "side"), (5, "throat")]),
        ("K SIL AE", [(2, "side"), (5, "throat")]),
    ],
)
def test_the_chart(phones, cues):
    assert cues_of(phones.split()) == cues


@pytest.mark.parametrize(
    ("settings", "least"),
    [({}, 0.85), ({"voters": "wideband"}, 0.85), ({"mode": "fast"}, 0.6), ({"voters": "bands"}, 0.5)],
    ids=str,
)
def test_phones_and_cues_follow_the_speech(model, settings, least):
    wave = audio("story", 1, "weather")
    events, reference = hear(model, wave, config=config(**settings)), said(model, f"{STORY} {WEATHER}")
    phones, cues = of_type(events, "phone"), of_type(events, "cue")
    assert {event.type for event in events} == {"labels", "phone", "cue"}
    assert share_right(reference, [phone.phone for phone in phones]) >= least
    assert share_right(cues_of(reference), [(cue.handshape, cue.placement) for cue in cues]) >= least - 0.1
    assert all(cue.start <= cue.end <= following.start for cue, following in itertools.pairwise(cues))

    labels, position = labels_of(events), 0
    assert len(labels) == len(wave) // 320 * 2 or len(labels) == len(wave) // 160
    for event in of_type(events, "labels"):
        assert event.start == pytest.approx(position / 100) and len(event.confidences) == len(event.phones)
        assert [len(band) for band in event.bands] == [len(event.phones)] * len(event.band_weights)
        position += len(event.phones)
    assert all(set(labels[round(p.start * 100) : round(p.end * 100)]) == {p.phone} for p in phones)


def test_the_thesis_system_is_a_config(model):
    arguments = path("story"), "--config", ROOT / "configs/thesis-bands.toml", "--format", "events"
    events = map(json.loads, run("transcribe", *arguments)[0].splitlines())
    assert share_right(said(model, STORY), [event["phone"] for event in events if event["type"] == "phone"]) > 0.35


@pytest.mark.parametrize("recognizers", ["networks", "discrete"])
def test_fast_looks_at_most_40_ms_ahead(model, recognizers):
    recognizer, given = Recognizer(model, config=config(mode="fast", recognizers=recognizers)), 0
    # With 7.5 ms fed first, each further 10 ms completes a window.
    for number, block in enumerate(np.split(audio("weather")[:32120], range(120, 32120, 160))):
        given += len(labels_of(recognizer.feed(np.pad(block, (0, 40 * (number == 0))))))
        assert given >= number + 1 - 4
    assert given < number + 1


@pytest.mark.parametrize("mode", ["accurate", "fast"])
def test_block_cuts_change_nothing(model, mode):
    def results(events):
        return labels_of(events), [(cue.phones, cue.start, cue.end, cue.confidence) for cue in of_type(events, "cue")]

    wave, recognizer = audio("weather"), Recognizer(model, config=config(mode=mode))
    pieces = np.split(wave, np.sort(np.random.default_rng(0).integers(len(wave), size=300)))
    events = [event for piece in pieces for event in recognizer.feed(piece)] + recognizer.finish()
    assert results(events) == results(hear(model, wave, config=config(mode=mode)))


@pytest.mark.parametrize("mode", ["accurate", "fast"])
@pytest.mark.parametrize("samples", [1, 200, 80000])
def test_silence_has_no_cues(model, mode, samples):
    events = hear(model, np.zeros(samples, "f"), config=config(mode=mode))
    assert set(labels_of(events)) <= {"SIL"} and {event.type for event in events} <= {"labels"}


def test_a_drowned_band_is_discounted_and_the_words_survive(model):
    wave = audio(0.5, "story")
    wave += 2 * wave.std() * hiss(len(wave), 850, 1250)
    events = hear(model, wave, config=config(("words", "labels")))
    first, drowned, *others = of_type(events, "labels")[-1].band_weights
    assert drowned < 0.75 * min(first, *others)
    assert share_right(STORY.split(), text_of(events).split()) > 0.85


def test_a_stream_changes_what_it_emits_and_keeps_time(serve):
    with Client(serve("--input", "none").control, emit=["cues"], mode="fast") as client:
        first = client.feed(audio("weather")) + client.set_emit(["words", "labels"], "accurate")
        client.skip(160_000)
        second = client.feed(audio("weather")) + client.finish()
        with pytest.raises(ConfigError, match="emit"):
            client.set_emit([])
    assert {event.type for event in first} == {"cue"}
    assert text_of(second) == WEATHER and not of_type(second, "cue")
    assert of_type(second, "phone")[0].start == pytest.approx(of_type(second, "final")[0].words[0].start, abs=0.06)


def test_a_model_without_labels_still_gives_words(model, tmp_path):
    shutil.copytree(model.path, tmp_path / "copy", ignore=shutil.ignore_patterns("labels"))
    recognizer = Recognizer(Model.load(tmp_path / "copy"))
    with pytest.raises(ModelError, match=r"\[labels\]"):
        recognizer.set_emit(["cues"])
    assert text_of(recognizer.feed(audio("weather")) + recognizer.finish()) == WEATHER
    assert "words,labels,cues" in run("transcribe", path("yes"), "--emit", "word", code=2)[1]
