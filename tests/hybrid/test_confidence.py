import pytest
from support import LIGHTS, audio, hear, text_of

from streamrec import Grammar
from streamrec.hybrid.search.confidence import agreement, is_negated, probability
from streamrec.hybrid.search.search import PathWord

PHRASE = list(range(20))


def test_a_phrase_that_sounds_unlike_the_dictation_is_doubted():
    shared = [agreement(PHRASE, [*PHRASE[:count], 30, 31, 32]) for count in (0, 5, 10, 20)]
    assert shared == sorted(set(shared))
    assert probability([2.0], [1.0], shared[1]) < 0.5 < probability([2.0], [1.0], shared[2])


@pytest.mark.parametrize(
    ("said", "listed"),
    [("kitchen", "office"), ("kitchen", "garage"), ("light", "radio"), ("light", "reading light")],
)
def test_one_word_that_was_not_said_rejects_a_long_command(model, said, listed):
    assert text_of(hear(model, audio("lights"), grammar=Grammar.from_phrases([LIGHTS.replace(said, listed)]))) == ""


def test_a_short_word_may_be_left_out(model):
    listed = LIGHTS.replace("please", "please to")
    assert text_of(hear(model, audio("lights"), grammar=Grammar.from_phrases([listed]))) == listed


def test_a_negation_counts_when_the_first_word_was_placed_on_it():
    def timed(*words):
        return [PathWord(word, 10 * place, 10 * place + 10, 0.0) for word, place in words]

    phrase = timed(("turn", 0), ("on", 3), ("lights", 4))
    assert is_negated(phrase, timed(("do", 0), ("not", 1), ("turn", 2), ("on", 3), ("lights", 4)))
    assert not is_negated(phrase, timed(("turn", 0), ("on", 3), ("lights", 4), ("don't", 6), ("turn", 7)))
