"""A program written against the second release, commit 8ef0823. It uses only what that documented. Never update it."""

from unittest.mock import patch

import msgpack
import numpy as np
import zmq
from released import program as first
from released.program import ORDERS, errors, say, signatures_of, speech  # noqa: F401

from streamrec import Grammar, Recognizer

ALARM = "public <alarm> = wake me at ({}) {{hour}} thirty on the <ORDINAL> {{day}};"
HOME = """language: en
skip_words: [please]
lists: {what: {wildcard: true}}
intents:
  TurnOn: {data: [{sentences: ["turn on the light in the {area}"], slots: {level: 100}}]}
  Want: {data: [{sentences: ["i would like a {what}"]}]}
"""


def recognizer_of(model, quality, grammar=None, **settings):
    """Without `largest`, the events do not depend on which other models the machine has."""
    return Recognizer(model, config={"quality": quality, "style": {"largest": False}, **settings}, grammar=grammar)


def turn(recognizer, *names):
    return recognizer.feed(np.concatenate([speech(name)[8000:-32000] for name in names])) + recognizer.finish()


def dictation(model, quality):
    recognizer = recognizer_of(model, quality, nbest=2, language="en")
    recognizer.spot(["the morning"])
    recognizer.add_word("Zorblax", "Z AO R B L AE K S")
    return say(recognizer, "weather") + recognizer.skip(16000) + say(recognizer, "name") + recognizer.finish()


def grammars(model, quality):
    recognizer = recognizer_of(model, quality, ORDERS, no_input_seconds=1)
    events = say(recognizer, "order", "weather")
    recognizer.set_list("area", [{"in": "kitchen", "out": 42}, "hall"], ahead=True)
    events += recognizer.set_grammar(Grammar.from_text(HOME)) + say(recognizer, "lights", "coffee")
    return events + recognizer.finish()


def fallback(model, quality):
    recognizer = recognizer_of(model, quality, ["yes", "no"], fallback=True)
    return say(recognizer, "yes", "weather") + recognizer.finish()


def wake(model, quality):
    recognizer = recognizer_of(model, quality, wake="a small coffee", wake_seconds=4, threshold=0.2)
    events = say(recognizer, "weather", "coffee", "lights", "coffee") + recognizer.feed(np.zeros(48000, "f"))
    recognizer.set_wake(None)
    recognizer.set_playback(True)
    events += recognizer.feed(speech("order") // 50)
    recognizer.set_playback(False)
    return events + say(recognizer, "weather") + recognizer.finish()


def repairs(model, quality):
    recognizer = recognizer_of(model, quality, ALARM.format("eleven"), threshold=0.05)
    events = turn(recognizer, "alarm") + recognizer.set_grammar(ALARM.format("<NUMBER>"))
    recognizer.set_dialogue("correction")
    events += turn(recognizer, "seven")
    recognizer.set_dialogue("confirmed")
    events += recognizer.set_grammar(None) + turn(recognizer, "coffee")
    recognizer.set_dialogue("repeat")
    return events + turn(recognizer, "coffee")


def cues(model, quality):
    recognizer = recognizer_of(model, quality, emit=["words", "labels", "cues"])
    events = say(recognizer, "weather") + recognizer.set_emit(["cues"], mode="fast")
    return events + say(recognizer, "lights") + recognizer.finish()


def second_pass(model, quality):
    settings = {"enabled": True, "model": "openai/whisper-base", "patience": 300}
    recognizer = recognizer_of(model, "basic", second_pass=settings)
    return say(recognizer, "weather", "lights") + recognizer.finish() + recognizer.revisions()


SCENARIOS = {
    f"{run.__name__}-{quality}": (run, quality)
    for quality, runs in {
        "basic": (dictation, grammars, fallback, wake, repairs, cues),
        "good": (dictation, grammars, fallback, wake, repairs, cues, second_pass),
        "best": (dictation,),
    }.items()
    for run in runs
}


def conversation(endpoint):
    """The requests and fields that this release added, and some wrong ones. Gives the replies."""
    settings = {"quality": "basic", "language": "en", "prompt": "Lights.", "recording": False, "fallback": True}
    settings |= {"wake": ["a small coffee"], "wake_seconds": 9, "barge_in_db": 12, "profile": "john", "threshold": 0.2}
    requests = [
        {"op": "open", **settings},
        {"op": "set_list", "name": "area", "items": ["hall"]},
        {"op": "set_list", "name": "area", "items": [{"in": "kitchen", "out": 42}], "ahead": True},
        {"op": "set_grammar", "grammar": HOME},
        {"op": "audio", "data": speech("coffee").tobytes()},
        {"op": "audio", "data": speech("lights").tobytes()},
        {"op": "set_wake", "phrases": []},
        {"op": "set_playback", "playing": True},
        {"op": "set_playback"},
        {"op": "finals", "since": 0},
        {"op": "finals", "session": "another"},
        {"op": "close"},
        {"op": "open", "quality": "basic", "language": "de"},
    ]
    requests = [{"op": "info"}, *(request | {"stream": "old"} for request in requests)]
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.connect(endpoint)
        replies = []
        for number, request in enumerate(requests):
            socket.send(msgpack.packb(request | {"id": number}))
            replies.append(msgpack.unpackb(socket.recv()))
        return replies


def signatures():
    with patch.object(first, "METHODS", [*first.METHODS, "set_list", "set_wake", "set_playback"]):
        return first.signatures()


def options():
    with patch.object(first, "COMMANDS", [*first.COMMANDS, "dictate", "models"]):
        return first.options()
