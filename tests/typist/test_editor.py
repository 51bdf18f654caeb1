import pytest
from readers import HESITANT, final, hesitant, turn

from streamrec.events import Final, Partial, PartialWord
from streamrec.typist.editor import Editor


def dictated(*utterances, editor=None, screen=""):
    """Each word is committed by itself. A word is `spoken`, or `spoken=written`."""
    editor, erased = editor or Editor(), 0
    for utterance in utterances:
        pairs = [word.partition("=") for word in utterance.split()]
        words = tuple(PartialWord(said, 0, 0, 1, 1, written=shown if mark else said) for said, mark, shown in pairs)
        partials = [Partial(0, "", words, count, ()) for count in range(len(words))]
        for event in *partials, Final(0, "", words, 1, (), False):
            erase, text = editor.follow(event)
            assert erase <= len(screen)
            screen, erased = screen[: len(screen) - erase] + text, erased + erase
    return screen, erased


@pytest.mark.parametrize(
    ("utterances", "expected"),
    [
        (
            ["dear john comma new paragraph it is cold period", "is it question mark"],
            "dear john,\n\nIt is cold. Is it?",
        ),
        (["a new car", "add a comma here", "full", "the new line"], "a new car add a comma here full the new line"),
        (["it=It costs one=$1.50. fifty=", "thanks=Thanks."], "It costs $1.50. Thanks."),
        (["好=好", "的=的"], "好的"),
        (["bell=a\x07\x1b[b"], "a[b"),
    ],
)
def test_plain_dictation_never_erases(utterances, expected):
    assert dictated(*utterances) == (expected, 0)


@pytest.mark.parametrize(
    ("utterances", "expected"),
    [
        (["one", "two three", "scratch that", "four"], "one four"),
        (["one", "two", "three", "scratch that", "scratch that"], "one"),
        (["one period", "two scratch that three"], "one. Three"),
        (["scratch that", "one", "scratch that scratch that"], ""),
        (["hello=Hello. comma=Comma, world", "new=New paragraph=paragraph."], "Hello, world\n\n"),
        (["a long period of time"], "a long period of time"),
        (["the trial period ends soon period"], "the trial period ends soon."),
        (["feed the dog period=period. it=It waits"], "feed the dog. It waits"),
        (["feed the dog period new line"], "feed the dog.\n"),
    ],
)
def test_corrections(utterances, expected):
    assert dictated(*utterances)[0] == expected


def test_commands_can_be_turned_off():
    said = "one comma new paragraph scratch that"
    assert dictated(said, editor=Editor(has_commands=False)) == (said, 0)


def test_nothing_is_erased_after_the_cursor_has_moved():
    dictated("one", editor=(editor := Editor()))
    assert editor.leave() == (0, " ")
    assert dictated("scratch that", "two", editor=editor, screen="theirs ") == ("theirs two", 0)


def screens(events):
    """What stands in the window after each event, and how much was erased. Words are committed one by one."""
    editor, screen, shown, erased = Editor(has_turns=True), "", [], 0
    for own in events:
        partials = [Partial(0, "", own.words, n, ()) for n in range(len(own.words))] if isinstance(own, Final) else []
        for event in *partials, own:
            erase, text = editor.follow(event)
            screen, erased = screen[: len(screen) - erase] + text, erased + erase
        shown.append(screen)
    return shown, erased


def test_only_the_closing_mark_waits_for_the_turn():
    shown, _ = screens(hesitant())
    assert shown[:2] == ["We still need to", "We still need to finish the budget"]
    assert shown[-2:] == [" ".join(HESITANT)[:-1], " ".join(HESITANT)]


def test_a_hesitation_and_a_real_stop_need_no_erasing():
    events = [
        final("Move the."),
        final("Meeting.", 2, 1, ("the", "meeting")),
        final("I agree.", 4, 2, ("meeting.", "I")),
    ]
    shown, erased = screens(events)
    assert (shown[-1], erased) == ("Move the meeting. I agree", 0)


def test_commands_across_a_turns_pauses():
    events = [
        final("Dear John."),
        final("Comma.", 1, 1, ("John", "comma")),
        final("It rains.", 2, 2, ("comma", "it")),
        final("It snows.", 3, 3, ("rains.", "It")),
        final("Scratch that.", 4, 4, ("snows,", "scratch")),
        last := final("New line.", 5, 5, ("that.", "New")),
        turn("ended", last),
    ]
    assert screens(events)[0][-1] == "Dear John, it rains.\n"
