import pytest

from streamrec import Client, ConfigError, Recognizer
from streamrec.stages.answers.kinds import is_whole

CASES = """
digits:10 | four one five five five five oh one three two | True
digits:10 | it's four fifteen um triple five oh one thirty two thanks | True
digits:10 | area code four one five and the number is five five five zero one three two | True
digits:10 | eight hundred five five five twelve twelve | True
digits:10 | my number is four one five five five five | False
digits:10 | four | False
digits:10 | my number is | False
digits:10 | one moment please | None
digits:10 | i don't have one | None
digits | four one double | False
digits | four one five | None
yes-no | yes please | True
yes-no | no i wanted to ask about | None
email | john dot smith | False
email | john dot smith at example | False
email | john dot smith at example dot | False
email | john at example dot co dot uk | True
email | i would rather not say | None
number | twenty five | True
number | three point | False
date | the third of | False
date | march | False
date | march third nineteen | False
date | march third nineteen eighty five | True
date | tomorrow | True
time | half past | False
time | at five thirty p m | True
spelling | s m i double | False
"""


@pytest.mark.parametrize("case", CASES.strip().splitlines())
def test_whether_an_answer_is_whole(case):
    kind, said, expected = case.split(" | ")
    assert str(is_whole(kind, said.split(), "en")) == expected


def test_digits_are_counted_in_other_languages():
    assert is_whole("digits:6", "zéro six quatre vingt douze dix sept".split(), "fr") is True
    assert is_whole("digits:6", "null dreißig vierzehn".split(), "de-AT") is False


@pytest.mark.parametrize("kind", ["phone", "digits:0", "digits:65", "digits:", "time:3", 10])
def test_an_unknown_kind_is_refused(model, kind):
    with pytest.raises(ConfigError, match="expect"):
        Recognizer(model).set_expect(kind)


def test_a_client_is_told_the_kinds(serve):
    with Client(serve("--input", "none").control, expect="Digits:4") as client:
        client.set_expect(None)
        with pytest.raises(ConfigError, match="yes-no, number, digits"):
            client.set_expect("phone")
