"""Whole sentences, speakers and unclear speech, in each format that is read."""

import re
import unicodedata

import pytest
from readers import HESITANT, final, hesitant, turn

from streamrec.cli.formats import Merging, Track, new_writer
from streamrec.events import SpeakersMerged, SpeechEnd, SpeechStart
from streamrec.subtitles import Layout
from streamrec.subtitles.transcript import Transcript


def written(events, form="text", is_written=True, width=42, merges=True):
    pieces, track = [], Track("my call.wav")
    writer = new_writer(form, is_written, True, Layout(width), pieces.append)
    writer = Merging(writer) if merges else writer
    for event in events:
        writer.event(track, event)
    writer.end([track], 60, None)
    return "".join(pieces)


def subtitles(events, **options):
    return [block.split("\n")[2:] for block in written(events, "srt", **options).strip().split("\n\n")]


def test_a_junction_and_the_turns_end_decide_the_marks():
    assert written(hesitant()).splitlines() == HESITANT
    assert [" ".join(lines) for lines in subtitles(hesitant())] == [
        "We still need to finish the budget",
        "for the office.",
        HESITANT[1],
    ]
    assert len(written(hesitant(), is_written=False).splitlines()) == 4


@pytest.mark.parametrize(
    ("finals", "lines"),
    [
        (
            [final("Move the"), final("meeting", 2), final(""), final("to May.", 3), final("Yes.", 4)],
            ["Move the meeting to May.", "Yes."],
        ),
        ([final("Move the"), final("meeting.", 9)], ["Move the", "meeting."]),
        ([final("lights on"), final("lights off", 1)], ["lights on", "lights off"]),
        ([final("call Anna", quality="basic"), final("yes", 1, quality="basic")], ["call Anna", "yes"]),
        ([final("Lights on", intent="on"), final("Lights off", 1, intent="off")], ["Lights on", "Lights off"]),
    ],
)
def test_a_recordings_line_goes_on_only_inside_a_sentence(finals, lines):
    assert written(finals).splitlines() == lines


def test_a_sentence_with_no_end_is_not_held_for_ever():
    lines = written([final("And so on,", 2 * n) for n in range(60)]).splitlines()
    assert len(lines) == 4 and " ".join(lines).count("And so on,") == 60


CALL = [
    final("1: How long has it hurt? 2: Since *Monday, *I think."),
    final("3: Or Sunday.", 4, 1),
    SpeakersMerged("3", "2"),
    final("1: I see.", 6, 2),
]


def test_speakers_never_share_a_line():
    question, answer = "[1] How long has it hurt?", "[2] Since [overlapping] Monday, I think."
    assert written(CALL).splitlines() == [question, answer, "[2] Or Sunday.", "[1] I see."]
    assert subtitles(CALL) == [[question], [answer], ["[2] Or Sunday."], ["[1] I see."]]
    live = written(CALL, is_written=False, merges=False).splitlines()
    assert live[2:] == ["[3] or sunday", "([3] is the same voice as [2])", "[1] i see"]


def test_a_turn_that_another_voice_ends_keeps_that_voices_words():
    first = final("1: Ready? 2: I was")
    events = [first, turn("ended", final("Ready?")), final("2: Born ready.", 2, 1, ("was", "born"))]
    assert written(events).splitlines() == ["[1] Ready?", "[2] I was born ready."]


@pytest.mark.parametrize(
    ("heard", "shown"), [("Thank you.", "We need to finish it."), ("Finish", "We need to! Finish it.")]
)
def test_an_early_junction_counts_only_for_the_same_word(heard, shown):
    transcript = Transcript()
    transcript.follow(final("We need to."))
    assert not transcript.follow(turn("likely", final("We need to!"), final(heard, 2)))
    assert [line.written for line in transcript.unsettled(final("Finish it.", 2).words)] == [shown]


def test_rttm():
    assert written(CALL, "rttm").splitlines() == [
        f"SPEAKER my_call 1 {times} <NA> <NA> {speaker} <NA> <NA>"
        for times, speaker in (("0.000 2.000", 1), ("2.000 2.800", 2), ("6.000 0.800", 1))
    ]


def test_unclear_speech_has_a_subtitle_at_its_time():
    events = [final("Hello."), SpeechStart(1, 5), SpeechEnd(1, 7), final("", number=1, unclear=True), final("Bye.", 9)]
    assert re.search(r"00:00:05,000 --> 00:00:07,\d+\n\[unclear\]\n", written(events, "srt"))
    assert written(events) == "Hello.\nBye.\n"


@pytest.mark.parametrize("text", ["ว ัน น ี้ อ า ก า ศ ด ี ม า ก " * 6, "今日 は 天気 が とても いい です 。 " * 5])
def test_no_line_begins_inside_a_word(text):
    lines = [line for block in subtitles([final(text)], width=12) for line in block]
    assert "".join(lines) == text.replace(" ", "") and len(lines) > 4
    assert not any(unicodedata.category(line[0]) == "Mn" or line[0] in "า。はが" for line in lines)
