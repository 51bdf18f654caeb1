"""Made-up events, for the tests of what people read."""

import re

from streamrec.events import Final, Turn, Word


def final(text, start=0.0, number=0, junction=None, quality="good", **fields):
    """Each word takes 0.4 s. `2:` begins that speaker's words, `*` marks an overlapped word and `~` a doubtful one."""
    words, speaker = [], None
    for token in text.split():
        if re.fullmatch(r"\w+:", token):
            speaker = token[:-1]
            continue
        written, at = token.strip("*~"), round(start + 0.4 * len(words), 3)
        own = {"written": written, "speaker": speaker, "overlapped": "*" in token}
        words.append(Word(written.lower().strip(".,?"), at, at + 0.4, 0.2 if "~" in token else 1.0, **own))
    fields |= {"written": " ".join(word.written for word in words), "junction": junction, "quality": quality}
    return Final(number, " ".join(word.word for word in words), tuple(words), 1.0, (), not words, **fields)


def turn(state, *finals):
    words = tuple(word for each in finals for word in each.words)
    return Turn(0, state, "", "", words, 1.0, ())


def hesitant():
    """One sentence with two pauses, each of which Whisper took for an end, and then a question."""
    return [
        final("We still need to.", 0, 0),
        final("Finish the budget.", 2.6, 1, ("to", "finish")),
        final("For the office.", 4.8, 2, ("budget", "for")),
        last := final("Is that right.", 7, 3, ("office.", "Is")),
        turn("ended", final("right?", last.words[-1].start)),
    ]


HESITANT = ["We still need to finish the budget for the office.", "Is that right?"]
