import msgpack
import pytest
from support import ROOT

from streamrec import events as e

WORD = e.Word("tea", 0.1, 0.4, 0.9)
EXAMPLES = [
    e.SpeechStart(0, 0.1),
    e.SpeechEnd(0, 0.4),
    e.Partial(0, "tea", (e.PartialWord("tea", 0.1, 0.4, 0.9, 0.7),), 0, (e.Edit("add", 0, "tea"),)),
    e.Final(0, "tea", (WORD,), 0.9, (e.Alternative("tea", 0.9, {"drink": "tea"}),), False, {"drink": "tea"}),
    e.Revised(0, "Tea.", (WORD,), None),
    e.Keyword(0, "tea", 0.1, 0.4, 0.9),
    e.SpeakersMerged("3", "1"),
    e.Turn(0, "ended", "tea", "Tea.", (WORD,), 0.9, (0, 1), "1"),
    e.Interruption(2, 0.1),
    e.NoInput(0.0),
    e.Style(1, "hyper", 0.9, "hyper", {"pitch": 4.0}, 0),
    e.Labels(0.1, ("T", "IY"), (0.9, 0.8), (("T", "T"),) * 4, (1.0, 1.0, 0.2, 1.0)),
    e.Phone("T", 0.1, 0.2, 0.9),
    e.Cue(5, "mouth", ("T", "IY"), 0.1, 0.4, 0.9),
    e.Status("listening", -30.0, False, 0, 0.0, 0.0),
    e.Notice("quality_lowered", "Too slow."),
    e.Error("bad_audio", "Cut off.", stream="mic", seq=7, audio_time=1.5),
]


@pytest.mark.parametrize("kind", e.EVENT_TYPES)
def test_round_trip_and_documentation(kind):
    (event,) = (example for example in EXAMPLES if example.type == kind)
    wire = msgpack.unpackb(msgpack.packb(event.to_dict()))
    assert (wire["v"], wire["type"]) == (1, kind)
    assert e.Event.from_dict(wire | {"added_later": 1}) == event
    manual = (ROOT / "docs/protocol.md").read_text()
    assert [name for name in [kind, *wire] if f"`{name}`" not in manual] == []


def test_unknown_types_are_ignored():
    assert e.Event.from_dict({"v": 1, "type": "added_later"}) is None
