"""YAML loses nothing silently, templates mean what hassil says, and what multiplies is refused."""

import json

import pytest
from hassil import Intents, recognize

from streamrec import DaemonError, Grammar, GrammarError
from streamrec.text.grammar.budget import cancellable
from streamrec.text.grammar.lists import read_lists
from streamrec.text.writing import writing_of


def templates(*sentences, block=None, **top):
    return {"language": "en", "intents": {"It": {"data": [{"sentences": sentences, **(block or {})}]}}} | top


def meaning(grammar, text):
    found = Grammar.from_text(grammar if isinstance(grammar, str) else json.dumps(grammar))._interpret(text.split())
    return found and (found.intent, found.values)


def lists(tmp_path, text):
    (tmp_path / "lists.yaml").write_text(text)
    found = read_lists(tmp_path / "lists.yaml")
    return {name: [(item.written, item.value) for item in own.items] for name, own in found.items()}


def test_documents_are_joined(tmp_path):
    text = "---\n".join(f"language: en\nintents: {{{name}: {{data: [{{sentences: [{name}]}}]}}}}\n" for name in "ab")
    assert [meaning(f"{text}---\n", name) for name in "ab"] == [("a", {}), ("b", {})]
    assert lists(tmp_path, "a: [x]\n---\na: [y]\nb: {z: 1}") == {"a": [("x", "x"), ("y", "y")], "b": [("z", 1)]}


def test_own_keys_win_over_merges_and_earlier_merges_over_later(tmp_path):
    found = lists(tmp_path, "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {<<: [*a, *b], x: !!str 3}")
    assert dict(found["c"]) == {"x": "3", "y": 1, "z": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: [x]\na: [y]", "a is given twice"),
        ("a: {x: 1,\n  x: 2}", "x is given twice"),
        ("a: {x: 1}\n--- {a: {x: 2}}", "x differs"),
        ("a: [x]\nb: {<<: [y]}", "<< merges maps"),
        ("a: [x]\nb: [!secret name]", "!secret is not known"),
        (f"a: [&a {{in: x, out: {'y' * 100_000}}}]\nb: [{'*a,' * 10_000}]", "aliases"),
        (f"a: [x]\nb: [{','.join(['{in: ' + '(a|b) ' * 9 + '}'] * 150)}]", "grows too large"),
    ],
    ids=range(7),
)
def test_what_would_be_lost_or_multiply_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(GrammarError, match=f"lists.yaml, line 2, .*{message}"):
        lists(tmp_path, text)


def with_context(requires, **block):
    lamp = {"in": "lamp", "out": "lamp", "context": {"domain": "light", "room": {"value": "hall"}}}
    return templates("start {name}", block={"requires_context": requires, **block}, lists={"name": {"values": [lamp]}})


def with_fractions(language, kind):
    return templates("{n}", language=language, lists={"n": {"range": {"from": -2, "to": 30, "fractions": kind}}})


@pytest.mark.parametrize(
    ("grammar", "texts"),
    [
        (templates("start [fan|lamp]", block={"required_keywords": ["Lamp"]}), ["start lamp", "start fan", "start"]),
        (with_context({"domain": {"value": "light", "slot": True}}), ["start lamp"]),
        (with_context({"room": {"slot": "area"}}, slots={"area": "any"}), ["start lamp"]),
        (with_context({"room": {"slot": "name"}}), ["start lamp"]),
        (with_context({"domain": {"value": "fan", "slot": True}}), ["start lamp"]),
        (with_fractions("de", "halves"), ["21.5", "21", "21.3", "30.5", "31", "-1.5"]),
        (with_fractions("fr", "tenths"), ["21.5", "21.3", "0.1"]),
    ],
)
def test_a_sentence_means_what_hassil_says(grammar, texts):
    for text in texts:
        wanted = recognize(text, Intents.from_dict(grammar))
        assert meaning(grammar, text) == (wanted and ("It", {key: e.value for key, e in wanted.entities.items()}))


def test_a_fraction_and_a_sign_are_said_in_the_language():
    assert writing_of(["de"]).readings("21.5")[0] == ["einundzwanzig", "komma", "fünf"]
    assert writing_of(["de"]).readings("-2") == [["minus", "zwei"]]


def doubling(first, form):
    return templates("<r40>", expansion_rules={"r0": first} | {f"r{n + 1}": form.format(f"<r{n}>") for n in range(40)})


@pytest.mark.parametrize(
    "grammar",
    [
        templates(f"({';'.join('abcdefghijkl')})"),
        templates("(a|b)" * 40),
        templates("{0..90000:n}", language="de"),
        templates("{0..9999999999,2:n}"),
        doubling("x" * 4000, "{0}{0}"),
        doubling("x", "({0}|{0})"),
        "<r0> = a | b;" + "".join(f"public <r{n + 1}> = <r{min(n, 16)}> | <r{min(n, 16)}>;" for n in range(99)),
        "".join(f"public <r{n}> = z {''.join(f'| w{to} <r{to}>' for to in range(11))};" for n in range(11)),
    ],
    ids=range(8),
)
def test_a_short_grammar_that_multiplies_is_refused(grammar):
    with pytest.raises(GrammarError, match=r"grows too large|1,000,000"):
        meaning(grammar, "")


def test_many_sentences_that_share_rules_are_not_refused():
    rules = {"p": "[please|can you|could you] [now|just] (turn|switch|put) [the|my|all [of] (the|my)] [big|small]"}
    grammar = templates(*(f"<p> lamp{n} (on;[in] room{n})" for n in range(2000)), expansion_rules=rules)
    assert Grammar.from_text(json.dumps(grammar))._words.keys() >= {"lamp0", "room1999"}


@pytest.mark.timeout(30)
def test_matching_an_ambiguous_template_ends():
    assert meaning(templates("[a] " * 40 + "b"), "a " * 20 + "b") in (None, ("It", {}))


@pytest.mark.parametrize("text", ["yes\nno", "public <a> = yes;", json.dumps(templates("yes"))])
def test_compiling_can_be_cancelled(text):
    with cancellable(lambda: True), pytest.raises(DaemonError):
        Grammar.from_text(text)
    assert Grammar.from_text(text)
