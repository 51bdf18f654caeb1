"""`align` on transcripts as people write them."""

import pytest
import soundfile
from support import LIGHTS, STORY, WEATHER, audio, run

from streamrec.hybrid.acoustic.pipeline import score_recording
from streamrec.hybrid.alignment import align_scores, align_transcript
from streamrec.text.transcripts import parse_transcript
from streamrec.text.vocabulary import Vocabulary


@pytest.fixture(scope="module")
def scores(model):
    return {name: score_recording(model.network, audio(name)) for name in ("weather", "lights", "story", "order")}


def aligned(model, text, blocks):
    transcript = parse_transcript(text)
    sounds = Vocabulary(model.pronouncer, model.lexicon).pronounce_text(transcript.words)
    return align_transcript(model, transcript, sounds, blocks)


def times(words, offset=0.0):
    return [time + offset for word in words for time in (word.start, word.end)]


@pytest.mark.parametrize(
    "layout",
    [
        "SPEAKER 1: {} [door slams] SPEAKER 2: (clears throat) {}",
        "Dr. Ann Lee: {}\n\n**Bo (patient):** {} (points at the lamp)",
        "[00:00:01] doctor: {}\n* * *\n00:00:04 patient: {} ♪",
        "Ann Lee  0:01\n{}\n\nSpeaker 2 (00:04):\n{}",
        "1\n00:00:00,000 --> 00:00:03,000\n- <i>{}</i>\n\n2\n00:00:03,000 --> 00:00:06,000\n{{\\an8}}>> {}\n",
        "WEBVTT\nKind: captions\n\nNOTE a remark\n\nfirst\n00:00.000 --> 00:03.000 align:start\n<v Ann>{}\n\n"
        "00:03.000 --> 00:06.000\n{}&nbsp;",
        "({}) {}",
    ],
)
def test_labels_notes_and_time_stamps_take_no_time(model, scores, layout):
    blocks = [scores["weather"], scores["lights"]]
    plain = align_scores(model, f"{WEATHER} {LIGHTS}".split(), blocks)
    words, passed_over = aligned(model, layout.format(f"{WEATHER.capitalize()}.", f"{LIGHTS.capitalize()}!"), blocks)
    assert [word.word for word in words] == [word.word for word in plain]
    assert times(words) == times(plain) and not passed_over


def test_words_before_a_colon_stay_when_they_are_said(model, scores):
    for text in (LIGHTS.replace("please", "Please:"), LIGHTS.replace("please turn on", "Please turn on:")):
        assert " ".join(word.word for word in aligned(model, text, [scores["lights"]]).words) == LIGHTS


def test_speech_that_the_text_leaves_out_is_passed_over(model, scores):
    """At the start, for longer than a window in the middle, and at the end."""
    order = ["order", "weather", *["story", "order"] * 15, "lights", "story"]
    words, passed_over = aligned(model, f"{WEATHER}. {LIGHTS}.", [scores[name] for name in order])
    expected = []
    for name, text in (("weather", WEATHER), ("lights", LIGHTS)):
        offset = sum(len(scores[earlier]) for earlier in order[: order.index(name)]) / 50
        expected += times(align_scores(model, text.split(), [scores[name]]), offset)
    assert times(words) == pytest.approx(expected, abs=0.1)
    assert len(passed_over) == 3 and passed_over[1][1] - passed_over[1][0] > 120


def test_one_long_block_aligns_like_many(model, scores):
    story, once = scores["story"], align_scores(model, STORY.split(), [scores["story"]])
    words = align_scores(model, STORY.split() * 40, [story[None].repeat(40, axis=0).reshape(-1, story.shape[1])])
    assert times(words[-len(once) + 1 :]) == pytest.approx(times(once[1:], 39 * len(story) / 50), abs=0.05)


def test_the_command_reads_symbols_and_reports_what_it_passed_over(tmp_path):
    soundfile.write(tmp_path / "a.wav", audio("story", "weather"), 16000)
    out, err = run("align", tmp_path / "a.wav", "--text", "A: The weather—will be...cold / in the * morning 😀")
    rows = [line.split() for line in out.splitlines()]
    assert " ".join(row[4] for row in rows) == WEATHER
    assert float(rows[0][2]) == pytest.approx(len(audio("story")) / 16000 + 0.2, abs=0.15)
    assert "leaves out" in err
