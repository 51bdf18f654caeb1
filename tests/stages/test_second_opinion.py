"""The speech here is synthesized."""

import math

import numpy as np
import pytest
from support import WEATHER, audio, hear, of_type

from streamrec import Config, Grammar
from streamrec.engine.assembly import open_stream
from streamrec.stages.rescoring.sentences import crossings
from streamrec.whisper.forced import ForcedScorer
from streamrec.whisper.spellings import Spellings, token_index

SENTENCES = [WEATHER.replace("cold", word) for word in ("warm", "cold", "fine")]


def final(model, wave, grammar, **settings):
    return of_type(hear(model, wave, grammar=grammar, config={"quality": "good", **settings}), "final")[0]


@pytest.mark.parametrize(
    ("spoken", "written", "is_same"),
    [
        ("wake me at seven thirty on the twenty first", " Wake me at 7.30 on the 21st.", True),
        ("five five five oh one two", " 555-012", True),
        ("double five nine", " Five, 5, nine!", False),
        ("double five nine", " 559", True),
        ("one hundred and five percent", " 105%", True),
        ("forty dollars", " $40", True),
        ("one two", " 3", False),
        ("forty", " 14", False),
        ("forty", " 40 40", False),
    ],
)
def test_written_forms(whisper, spoken, written, is_same):
    spellings = Spellings(token_index(whisper), lambda word: ())
    state = spellings.start(tuple(spoken.split()))
    for token in whisper.tokens.encode(written):
        tokens, starts, targets, *_ = spellings.moves(state)
        found = np.flatnonzero(tokens == token)
        state = targets[np.searchsorted(starts, found[0], "right") - 1] if len(found) else frozenset()
    assert spellings.moves(state).may_end == is_same


def test_a_sentence_has_the_probability_of_all_its_written_forms(whisper):
    scorer = ForcedScorer(whisper, audio("seven"), "en", lambda word: ())
    scores = scorer.score([("seven",), ("heaven",), ("seven", "seven")])

    def plain(text):
        slot, total = whisper.run(scorer.force([], "en", [])), 0.0
        for token in [*whisper.tokens.encode(text), whisper.end_of_text]:
            total += next((each.log_probability for each in slot.candidates if each.token == token), -math.inf)
            (slot,) = whisper.run(scorer.extend([(slot, token)]))
        return math.exp(total)

    forms = [plain(f" {word}{mark}") for word in ("7", "seven", "Seven") for mark in ("", ".")]
    assert max(forms) < math.exp(scores["seven",]) == pytest.approx(sum(forms), abs=0.15)
    assert max(scores["heaven",], scores["seven", "seven"]) < scores["seven",] - 3


def test_whisper_decides_a_close_call_and_the_style_event_says_so(model, whisper, tmp_path):
    # These pronunciations mislead the hybrid.
    (tmp_path / "words.txt").write_text("warm K OW L T\nfine K OW L D AH\ncold K OW L T AH\n")
    settings = {"dictionary": str(tmp_path / "words.txt"), "threshold": 0, "nbest": 3}
    alone = final(model, audio("weather"), SENTENCES, **settings | {"quality": "basic"})
    events = hear(model, audio("weather"), grammar=SENTENCES, config={"quality": "good", **settings})
    style, both = of_type(events, "style")[-1], events[-1]
    assert (alone.quality, both.quality, style.quality, style.reason) == ("basic", "good", "good", "close_call")
    assert alone.text != both.text == WEATHER and {each.text for each in both.alternatives} == set(SENTENCES)
    assert sum(each.confidence for each in both.alternatives) <= 1.001


def test_a_clear_command_does_not_wait_for_whisper(model, whisper):
    heard = final(model, audio("weather"), [WEATHER, "turn on the light"])
    assert (heard.text, heard.quality) == (WEATHER, "basic")


def test_words_that_sound_alike_stay_doubtful(model, whisper):
    heard = final(model, audio("weather"), [WEATHER, WEATHER.replace("weather", "whether")], threshold=0, style="off")
    assert heard.quality == "good" and 0.3 < heard.confidence < 0.6


def test_other_speech_is_still_rejected(model, whisper):
    assert final(model, audio("lights"), ["please turn off the fan in the kitchen", "yes"]).rejected


def test_a_recording_gets_its_final_after_a_second_opinion(model, whisper):
    grammar = Grammar.from_phrases([WEATHER, WEATHER.replace("weather", "whether")])
    stream = open_stream(model, config=Config(quality="good", threshold=0), grammar=grammar, is_recording=True)
    assert [each.quality for each in of_type(stream.feed(audio("weather")) + stream.finish(), "final")] == ["good"]


def test_crossings_take_each_difference_from_either_side():
    assert set(map("".join, crossings(tuple("abcde"), tuple("xbce")))) == {"xbce", "xbcde", "abce"}
