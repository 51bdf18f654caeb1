"""How today's behaviour is compared with a release's recorded.json, so that it holds on any processor."""

import numpy as np
from rapidfuzz.distance import Levenshtein
from support import fetch

from streamrec.events import Event


def shape_of(value, place=""):
    """Each field's place and JSON type. What an event holds counts under its type."""
    if isinstance(value, list):
        return set().union(*(shape_of(item, f"{place}[]") for item in value))
    if isinstance(value, dict) and not place.endswith(("evidence", "slots")):
        place += f"<{value['type']}>" if "type" in value else ""
        return set().union(*(shape_of(item, f"{place}.{key}") for key, item in value.items()))
    return {(place, float if type(value) is int else type(value))}


def fields(events, kind, *names):
    return [[event[name] for name in names] for event in events if event["type"] == kind]


def assert_same_calls(program, recorded):
    today = program.signatures_of(recorded["signatures"])
    for name, before in recorded["signatures"].items():
        positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        added = [each for each in today[name] if each not in before]
        assert all(each in today[name] for each in before), name
        assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added), name
    assert recorded["errors"].items() <= program.errors().items()


def assert_same_flags(program, recorded):
    today = program.options()
    for command, flags in recorded["options"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag]), (command, flag)


def assert_same_events(events, before):
    """Words and their order must stay. Most times must too, but a word beside a silence may take in 0.1 s of it."""
    assert shape_of(before) <= shape_of(events)
    assert [event["seq"] for event in events] == list(range(len(events)))
    for kind, names in {
        "final": ("stream", "utterance", "text", "rejected", "slots"),
        "speech_start": ("utterance",),
        "speech_end": ("utterance",),
        "keyword": ("utterance", "keyword"),
        "no_input": (),
    }.items():
        assert fields(events, kind, *names) == fields(before, kind, *names)
    for new, old in zip(*(fields(each, "final", "words", "audio_time") for each in (events, before)), strict=True):
        times = [np.array([[word["start"], word["end"]] for word in words]) for words, _ in (new, old)]
        moved = np.abs(times[0] - times[1])
        assert moved.max(initial=0) < 0.11 and (moved > 0.03).sum() <= max(0.1 * moved.size, 1)
        assert new[1] < old[1] + 0.21
    assert dict(fields(events, "style", "utterance", "repeat_of")) == dict(
        fields(before, "style", "utterance", "repeat_of")
    )
    for kind, names in {"phone": ("phone",), "cue": ("handshape", "placement")}.items():
        new, old = (list(map(tuple, fields(each, kind, *names))) for each in (events, before))
        assert Levenshtein.distance(new, old) <= 0.1 * len(old)


def assert_events_are_read(recorded):
    for written in (event for events in recorded["events"].values() for event in events):
        again = Event.from_dict(written).to_dict()
        assert shape_of(written) <= shape_of(again)
        assert all(again[key] == value for key, value in written.items() if key not in ("words", "alternatives"))


def assert_same_replies(program, recorded, daemon):
    for new, old in zip(program.conversation(daemon.control), recorded["replies"], strict=True):
        assert shape_of(old) <= shape_of(new)
        assert new.get("error", {}).get("code") == old.get("error", {}).get("code")
        finals = [fields(each.get("events", []), "final", "stream", "utterance", "text") for each in (new, old)]
        assert (new["id"], new["ok"], finals[0]) == (old["id"], old["ok"], finals[1])
    page = fetch(daemon.metrics, "/metrics")[1]
    assert [metric for metric in recorded["metrics"] if f"# TYPE {metric}" not in page] == []
