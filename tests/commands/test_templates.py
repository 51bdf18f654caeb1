"""Home Assistant's sentence templates, in the library and through Wyoming."""

import asyncio
import itertools
import json
import re
from unittest import mock

import pytest
from hassil import Intents, parse_sentence, recognize
from hassil.sample import sample_sentence
from hypothesis import given
from hypothesis import strategies as st
from support import STORY, audio, hear, of_type, pcm, transcribe
from wyoming.client import AsyncClient

from streamrec import Grammar, GrammarError, Recognizer
from streamrec.server.gateways.announce import announce

HOME = {
    "language": "en",
    "skip_words": ["please"],
    "expansion_rules": {"the": "(the|my)"},
    "lists": {
        "room": {"values": [{"in": "(Kitchen|galley)", "out": "room.kitchen"}, "hall"]},
        "level": {"range": {"from": 1, "to": 10, "multiplier": 10}},
        "how": {"wildcard": True},
    },
    "intents": {
        "On": {"data": [{"sentences": ["turn on [<the>] light[s] in <the> {room:area}"], "slots": {"kind": "light"}}]},
        "Level": {"data": [{"sentences": ["[level] {level}"]}]},
        "Forecast": {"data": [{"sentences": ["(in the morning;the weather will be {how})"]}]},
    },
}


def test_lists_ranges_wildcards_rules_and_skip_words(model):
    on, level, forecast = of_type(
        hear(model, audio("lights", 2, "seven", 2, "weather"), grammar=json.dumps(HOME)), "final"
    )
    assert (on.intent, on.values) == ("On", {"area": "room.kitchen", "kind": "light"})
    assert (level.intent, level.values, level.text, level.written) == ("Level", {"level": 70}, "seven", "7")
    assert (forecast.intent, forecast.values) == ("Forecast", {"how": "cold"})


TEMPLATES = st.recursive(
    st.sampled_from(["a", "b", "a b", "a[s]"]),
    lambda inner: st.builds(str.format, st.sampled_from(["({} {})", "({}|{})", "([{}] {})", "({};{})"]), inner, inner),
    max_leaves=4,
)


@given(TEMPLATES)
def test_the_compiler_allows_what_hassil_samples(template):
    wanted = {tuple(text.split()) for text in sample_sentence(parse_sentence(template))}
    grammar = Grammar.from_text(json.dumps({"intents": {"It": {"data": [{"sentences": [template]}]}}}))
    graph = grammar._builder.build(lambda word: [(1,)])
    short = {words for length in (1, 2, 3) for words in itertools.product(["a", "b", "as"], repeat=length)}
    assert {words for words in short | wanted if graph.allows(words)} == wanted


def test_all_english_templates_load_and_take_the_users_names(model, tmp_path):
    (tmp_path / "home.yaml").write_text("language: en\ninclude: home-assistant-intents\n")
    (tmp_path / "names.yaml").write_text("area: [Kitchen, Hall]\n")
    grammar = Grammar.load(tmp_path / "home.yaml")
    recognizer = Recognizer(model, grammar=grammar, config={"lists": str(tmp_path / "names.yaml")})
    on, other = of_type(recognizer.feed(audio("lights", 2, "story")) + recognizer.finish(), "final")[:2]
    assert (on.intent, on.values) == ("HassTurnOn", {"area": "Kitchen", "domain": "light"}) and other.rejected
    recognizer.set_list("name", ["attic fan", {"in": "Luna", "context": {"domain": "light"}}])
    interpret = recognizer._exclusive.stream._hybrid.next_context.interpret
    assert interpret("set the attic fan to forty percent".split()).intent == "HassFanSetSpeed"
    assert interpret("set luna to forty percent".split()).values == {"name": "Luna", "brightness": 40}
    assert interpret("set luna to two hundred percent".split()) is None and interpret(["unlock", "luna"]) is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('intents: {A: {data: [{sentences: ["turn (on"]}]}}', "is not a template"),
        ('intents: {A: {data: [{sentences: ["turn <of>"]}]}}', "<of> is not defined"),
        ('intents: {A: {data: [{sentences: ["go to {rom}"]}]}}', "{rom} is not defined"),
        ("intents: {A: {data: [{sentences: [[go]]}]}}", "Put it in quotes"),
        ("intents: {A: {sentences: [go]}}", "has no sentences"),
        ('intents: {A: {data: [{sentences: ["<a>"], expansion_rules: {a: "x <a>"}}]}}', "refers to itself"),
        ("lists: {n: {range: {from: 9, to: 1}}}", "not a range"),
        ("lists: {n: {value: [a]}}", "none of `values`"),
        ("lists: {n: {values: [{out: a}]}}", "has `in`"),
        ("lists: [a]", "lists is not as expected"),
        ("a: b: c", "not YAML"),
        ("a: " + "[" * 40 + "]" * 40, "nested too deep"),
    ],
)
def test_an_error_names_its_file_and_line(tmp_path, line, message):
    (tmp_path / "home.yaml").write_text(f"language: en\n\n{line}\n")
    with pytest.raises(GrammarError, match=rf"home.yaml, line 3, .*{re.escape(message)}"):
        Grammar.load(tmp_path / "home.yaml")


def test_text_cannot_include_a_file():
    with pytest.raises(GrammarError, match="can include only"):
        Grammar.from_text("include: other.yaml\n")


def test_wyoming_gives_text_that_hassil_matches_and_dictates_the_rest(serve, tmp_path):
    (tmp_path / "home.yaml").write_text(json.dumps(HOME))
    options = "--grammar", tmp_path / "home.yaml", "--wake", "hey computer"
    daemon = serve("--input", "none", "--wyoming", "127.0.0.1:0", *options)

    async def talk():
        async with AsyncClient.from_uri(daemon.wyoming) as client:
            replies = [await transcribe(client, pcm(audio(name, 2)), language="en") for name in ("seven", "story")]
            return [events[-2].data["text"] for events in replies]

    command, other = asyncio.run(talk())
    assert recognize(command, Intents.from_dict(HOME)).entities["level"].value == 70
    assert other == STORY


def test_the_service_is_announced_only_beyond_loopback():
    """With a mock, so that nothing is sent."""
    with mock.patch("zeroconf.asyncio.AsyncZeroconf", autospec=True) as responder:
        assert asyncio.run(announce("127.0.0.1", 10300)) is None and not responder.called
        asyncio.run(announce("192.0.2.7", 10300))
        (service,) = responder.return_value.async_register_service.call_args.args
        assert (service.type, service.port, service.parsed_addresses()) == (
            "_wyoming._tcp.local.",
            10300,
            ["192.0.2.7"],
        )
        responder.side_effect = OSError("no multicast")
        assert asyncio.run(announce("192.0.2.7", 10300)) is None
