"""Home Assistant's sentence templates as a grammar. `hassil` parses them, and says what a sentence means."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from hassil import expression as hassil
from hassil.intents import (
    Intents,
    IntentsSettings,
    RangeFractionType,
    RangeSlotList,
    SlotList,
    TextSlotList,
    TextSlotValue,
)
from hassil.models import MatchEntity
from hassil.recognize import RecognizeResult, recognize_all
from hassil.util import normalize_text, remove_punctuation

from ...errors import GrammarError
from ..writing import base_language
from .automaton import END, START, Automaton, Interpretation, Span, Symbol
from .budget import BASE_WORK, Budget
from .builtin import Builtin
from .expansion import Expander, Scope, parsed
from .imports import read_grammar_file
from .jsgf import Place
from .lists import EMPTY, ListCall, WordList, fits, word_list
from .yamlfile import Map, place_of, plain, read_yaml

_PACKAGE = "home-assistant-intents"
_GIVEN_BY_HOME = ("name", "area", "floor")
"""Home Assistant fills these lists itself, so its templates do not define them."""
_SKIP_LIST, _SKIP_COST = "#skip", 2.0
_SAID_AS = {"%": "percent", "\u00b0": "degrees"}
_MOST_JOININGS = 27
_MAX_RANGE, _MAX_MATCHING_STEPS = 1_000_000, 20_000
_BLOCK_WORK = 80
_SENTENCE_ALLOWANCE = 3
"""A sentence stands for the rules that it uses, so its characters count this many more times. An alias adds none."""


class _StepCounter:
    """Bounds hassil's backtracking, which is exponential in a template like `[a] [a] [a] ...`.

    hassil has no limit of its own, but it tests `ignore_whitespace` at each step. This stands in for False there.
    """

    def __init__(self) -> None:
        self._budget = Budget(_MAX_MATCHING_STEPS)

    def __bool__(self) -> bool:
        self._budget.spend(1, GrammarError)
        return False


def _part(data: Map, key: str, kind: type[Any], example: str) -> Any:
    value = data.get(key)
    if value is not None and not isinstance(value, kind):
        own = next(name for name in data if name == key)
        raise place_of(own, data.place).error(f"{key} is not as expected. Write it like `{key}: {example}`.")
    return kind() if value is None else value


def _documents(text: str, source: str, folder: Path | None, budget: Budget) -> list[Map]:
    """The parsed files that this one includes, followed by its own data."""
    data = read_yaml(text, source)
    budget.allow(len(text))
    if not isinstance(data, Map):
        raise GrammarError(f"{source} is YAML, but not sentence templates. Begin it with `language:` and `intents:`.")
    documents, include = [], data.get("include") or []
    names = include if isinstance(include, list) else [include]
    for name in {str(name): name for name in names}.values():
        place = place_of(name, data.place)
        if name == _PACKAGE:
            budget.left += BASE_WORK  # Turkish and Chinese join so many endings that their length does not cover it.
            documents += _documents(_packaged(str(data.get("language") or "en"), place), _PACKAGE, None, budget)
        elif folder is None or not isinstance(name, str):
            raise place.error(f"a grammar given as text can include only {_PACKAGE}. Paste the rest into it.")
        else:
            documents += _documents(read_grammar_file(folder / name), str(folder / name), None, budget)
    return [*documents, data]


def _packaged(language: str, place: Place) -> str:
    try:
        import home_assistant_intents as package
    except ImportError as cause:
        raise place.error(f"{_PACKAGE} is not installed. Run `pip install {_PACKAGE}`.") from cause
    known = next((code for code in (language, base_language(language)) if code in package.get_languages()), None)
    if known is None:
        raise place.error(f"{_PACKAGE} has no language {language[:20]!r}. Use a code like en.")
    data = {key: value for key, value in (package.get_intents(known) or {}).items() if key != "responses"}
    return json.dumps(data, indent=0, ensure_ascii=False)


class Templates:
    """Later files add to the intents and skip words of earlier ones, and replace their lists and rules."""

    def __init__(self, text: str, source: str, folder: Path | None) -> None:
        self._budget, self._texts = Budget(), set[object]()
        documents = _documents(text, source, folder, self._budget)
        self.stated_language = str(documents[-1].get("language") or "")
        self.language = self.stated_language or "en"
        self._expander, self._blocks = Expander(self._budget), dict[int, tuple[dict[str, Any], dict[str, Any]]]()
        self.lists: dict[str, WordList] = dict.fromkeys(_GIVEN_BY_HOME, EMPTY)
        rules = {name: rule for each in documents for name, rule in self._rules(each).items()}
        symbols: dict[str, Symbol] = {name: ListCall(name) for name in _GIVEN_BY_HOME}
        own_lists: dict[str, Any] = {}
        for document in documents:
            own_lists |= self._read_lists(document, "", rules, symbols)
        skipped = [word for each in documents for word in _part(each, "skip_words", list, "[please]")]
        self.lists[_SKIP_LIST] = word_list("skip_words", skipped, documents[-1].place, budget=self._budget)
        self._intents = Intents.from_dict({"language": self.language, "intents": {}, "lists": own_lists})
        self._intents.expansion_rules, self._intents.skip_words = rules, list(map(str, skipped))
        starts = [start for each in documents for start in self._read_intents(each, symbols)]
        if not starts:
            raise GrammarError(f"{source} is YAML with no sentences. Add `intents:`, or `include: {_PACKAGE}`.")
        try:
            self.automaton = self._automaton(self._expander.union(starts), source, bool(skipped))
        except RecursionError as cause:
            raise GrammarError(f"{source} has sentences that are too long. Shorten them.") from cause
        del self._expander, self._texts

    def _rules(self, data: Map) -> dict[str, hassil.Sentence]:
        named = _part(data, "expansion_rules", dict, '{the: "(the|my)"}')
        return {str(name): parsed(body, place_of(name, data.place), self._budget) for name, body in named.items()}

    def _read_lists(
        self, data: Map, suffix: str, rules: Mapping[str, hassil.Sentence], symbols: dict[str, Symbol]
    ) -> dict[str, Any]:
        """Adds each list's symbol. Returns the lists as hassil is to read them."""
        for_hassil: dict[str, Any] = {}
        for name, given in _part(data, "lists", dict, "{room: {values: [hall]}}").items():
            place, own = place_of(name, data.place), given if isinstance(given, dict) else {}
            if own.get("wildcard") is True:
                symbols[name], for_hassil[name] = None, {"wildcard": True}
            elif "range" in own:
                symbols[name] = self._range(own["range"], place)
                # hassil gets numbers as digits, so it need not spell out the whole range.
                for_hassil[name] = {"range": plain(own["range"], place) | {"digits": True, "words": False}}
            elif "values" in own:
                found = self.lists[name + suffix] = word_list(name, own["values"] or (), place, rules, self._budget)
                symbols[name] = ListCall(name + suffix)
                items = ({"in": i.written, "out": i.value, "context": i.context} for i in found.items if suffix)
                for_hassil[name] = {"values": list(items)}
            else:
                raise place.error(f"the list {name} has none of `values`, `range` and `wildcard: true`. Give it one.")
        return for_hassil

    def _range(self, given: Any, place: Place) -> Symbol:
        own = given if isinstance(given, dict) else {}
        low, high, step = own.get("from"), own.get("to"), own.get("step", 1)
        if not (type(low) is type(high) is type(step) is int and low <= high and step > 0):
            raise place.error("this is not a range. Write whole numbers from low to high, like {from: 0, to: 100}.")
        if (
            own.get("fractions") not in (None, "halves", "tenths")
            or own.get("type", "number") not in ("number", "percentage", "temperature")
            or not isinstance(own.get("multiplier", 1), int | float)
        ):
            raise place.error(
                "a range's `fractions` are halves or tenths, its `type` is number, percentage or temperature, "
                "and its `multiplier` is a number. Correct it."
            )
        assert low is not None and high is not None
        kind = RangeFractionType(own["fractions"]) if own.get("fractions") else None
        fractions = RangeFractionType.get_fractions(kind)
        if (step > 1 or kind) and (high - low) // step * (1 + len(fractions)) > _MAX_RANGE:  # hassil tries each one.
            raise place.error(f"a range with a step or fractions has at most {_MAX_RANGE:,} numbers. Narrow it.")
        if base_language(self.language) == "en":
            return Builtin("NUMBER", low, high + max(fractions, default=0), is_whole=not kind)
        # The built-in rule is English. Other languages read each number as a word.
        if (name := f"#{low}..{high},{step},{len(fractions)}") not in self.lists:
            numbers = (round(n, 1) for n in RangeSlotList(name, low, high, step, fraction_type=kind).get_numbers())
            self.lists[name] = word_list(name, numbers, place, budget=self._budget)
        return ListCall(name)

    def _read_intents(self, document: Map, symbols: Mapping[str, Symbol]) -> Iterator[int]:
        for name, intent in _part(document, "intents", dict, "{Stop: {data: [{sentences: [stop]}]}}").items():
            blocks = intent.get("data") if isinstance(intent, dict) else None
            if not isinstance(blocks, list) or not all(isinstance(b, Map) and "sentences" in b for b in blocks):
                raise place_of(name, document.place).error(
                    f"the intent {name} has no sentences. Write it like `{name}: {{data: [{{sentences: [stop]}}]}}`."
                )
            for block in blocks:
                yield from self._read_block(str(name), block, dict(symbols))

    def _read_block(self, intent: str, block: Map, symbols: dict[str, Symbol]) -> Iterator[int]:
        own_rules = self._rules(block)
        rules = self._intents.expansion_rules | own_rules
        self._budget.spend(_BLOCK_WORK + (len(rules) + len(symbols)) // 64, block.place.error)
        slots, required, excluded = (
            plain(_part(block, key, dict, "{domain: light}"), block.place)
            for key in ("slots", "requires_context", "excludes_context")
        )
        if domains := plain(_part(block, "name_domains", list, "[light]"), block.place):
            required.setdefault("domain", domains)
        lists = self._read_lists(block, f"#{len(self._blocks)}", rules, symbols)
        texts = _part(block, "sentences", list, '["turn on [the] light"]')
        sentences = [parsed(text, place_of(text, block.place), self._budget) for text in texts]
        # The context is checked here and not by hassil, which would refuse each sentence that needs the speaker's room.
        keywords = [str(word) for word in _part(block, "required_keywords", list, "[light, lamp]")]
        given = {"data": [{"sentences": texts, "slots": slots, "lists": lists, "required_keywords": keywords}]}
        made = Intents.from_dict({"language": self.language, "intents": {intent: given}}).intents[intent]
        data = replace(made.data.pop(), expansion_rules=own_rules)
        vars(data)["sentences"] = sentences  # Fills hassil's cached property, so it does not parse again.
        self._intents.intents.setdefault(intent, made).data.append(data)
        self._blocks[id(data)] = required, excluded
        named = {
            key: value for key, value in required.items() if not (isinstance(value, dict) and "value" not in value)
        }
        conditions = json.dumps([named, excluded], sort_keys=True) if named or excluded else ""
        scope = Scope(rules, partial(self._symbol, symbols, conditions))
        for text, sentence in zip(texts, sentences, strict=True):
            self._budget.allow(0 if text in self._texts else _SENTENCE_ALLOWANCE * len(text))
            self._texts.add(text)
            yield self._expander.expand(sentence, scope, place_of(text, block.place))

    def _symbol(
        self, symbols: Mapping[str, Symbol], conditions: str, reference: hassil.ListReference, place: Place
    ) -> Symbol:
        if bounds := reference.get_inline_range():
            return self._range(dict(zip(("from", "to", "step"), bounds, strict=True)), place)
        if (name := reference.list_name) not in symbols:
            raise place.error(f"{{{name}}} is not defined. Add it to lists, with `values: []` if it is filled later.")
        symbol = symbols[name]
        if isinstance(symbol, ListCall) and (name == "name" or self.lists[symbol.name].has_context):
            return replace(symbol, conditions=conditions)
        return symbol

    def _automaton(self, start: int, source: str, has_skip_words: bool) -> Automaton:
        automaton, queue, numbers = Automaton(source), [start], {start: START}
        for state in queue:
            is_final, arcs = self._expander.states[state]
            if is_final:
                automaton.add_epsilon(numbers[state], END)
            if has_skip_words:
                automaton.add_filler(numbers[state], ListCall(_SKIP_LIST), _SKIP_COST)
            # In a fixed order, so that ties in the search fall the same way in every process.
            for symbol in sorted(arcs, key=str):
                if isinstance(symbol, str) and symbol in _SAID_AS and _SAID_AS[symbol] in arcs:
                    continue
                if (target := arcs[symbol]) not in numbers:
                    numbers[target] = automaton.new_state()
                    queue.append(target)
                if isinstance(symbol, str):
                    automaton.add_word(numbers[state], self._expander.words[symbol], numbers[target])
                else:
                    automaton.add_call(numbers[state], symbol, numbers[target])
        return automaton

    def interpret(self, words: Sequence[str], lists: Mapping[str, WordList]) -> Interpretation | None:
        if (reading := self.automaton.read(words, lists)) is None:
            return None
        said: dict[str, SlotList] = {
            name: TextSlotList(name, list(_said_items(words, own))) for name, own in lists.items() if "#" not in name
        }
        intents = replace(self._intents, settings=IntentsSettings(ignore_whitespace=cast(bool, _StepCounter())))
        for written in _spellings(words, reading):
            results: list[RecognizeResult] = []
            with suppress(GrammarError):  # Out of steps: choose among the matches so far.
                results.extend(recognize_all(" ".join(filter(None, written)), intents, said))
            if fitting := [each for each in results if fits(each.context, *self._blocks[id(each.intent_data)])]:
                best = min(fitting, key=self._rank)
                _copy_context_to_slots(best, self._blocks[id(best.intent_data)][0])
                return _interpretation(best, written, reading)
        return None

    def _rank(self, result: RecognizeResult) -> tuple[Any, ...]:
        """Home Assistant's order of matches. On a tie, a word in the name, like "fan", suggests the domain."""
        name, wildcards = result.entities.get("name"), [each for each in result.entities_list if each.is_wildcard]
        text = name.text.lower() if name and not name.is_wildcard else ""
        domains = self._blocks[id(result.intent_data)][0].get("domain", ())
        is_hinted = any(word in text for word, domain in _HINTS.items() if domain in domains)
        unexplained = sum(len(each.text) for each in wildcards)
        return -len(text), len(wildcards), not is_hinted, -result.text_chunks_matched, unexplained, result.intent.name


_HINTS = {
    word: domain
    for domain, words in {
        "light": "light lamp",
        "fan": "fan",
        "cover": "blind curtain shade shutter garage awning",
        "lock": "lock",
        "climate": "thermostat heat",
        "media_player": "tv speaker radio",
    }.items()
    for word in words.split()
}


def _copy_context_to_slots(result: RecognizeResult, required: Mapping[str, Any]) -> None:
    """For `requires_context: {key: {slot: true or a name}}`. As in hassil, only a spoken slot outranks it."""
    for key, condition in required.items():
        slot = condition.get("slot") if isinstance(condition, dict) else None
        value, name = result.context.get(key), slot if isinstance(slot, str) else key
        value = value.get("value") if isinstance(value, dict) else value
        if slot and value is not None and not (name in result.entities and result.entities[name].text):
            result.entities[name] = MatchEntity(name, value, "")


def _said_items(words: Sequence[str], own: WordList) -> Iterator[TextSlotValue]:
    for first in range(len(words)):
        for _, item in own.found(words, first):
            text = hassil.TextChunk(remove_punctuation(normalize_text(item.written)))
            yield TextSlotValue(text, item.value, dict(item.context) or None)


def _spellings(words: Sequence[str], reading: Interpretation) -> Iterator[list[str]]:
    """Candidate written forms of the words. A template may join a list to the next word, as in 50% or 5-minute."""
    matches = [match for match in reading.matches if match.end < len(words)]
    joinings = itertools.product((" ", "", "-"), repeat=len(matches))
    for joining in itertools.islice(joinings, _MOST_JOININGS):
        written = list(words)
        for match in reading.matches:
            written[match.first : match.end] = [match.written, *[""] * (match.end - match.first - 1)]
        for match, mark in reversed(list(zip(matches, joining, strict=True))):
            if mark != " ":
                written[match.first], written[match.end] = written[match.first] + mark + written[match.end], ""
        yield written


def _interpretation(result: RecognizeResult, written: Sequence[str], reading: Interpretation) -> Interpretation:
    values: dict[str, Any] = {}
    spans, starts = [], [0, *itertools.accumulate(len(word) + bool(word) for word in written)]
    free = []
    for name, entity in result.entities.items():
        value = entity.value.strip() if entity.is_wildcard else entity.value
        values[str(name)] = int(value) if isinstance(value, float) and value.is_integer() else value
        if entity.text_span and (inside := _words_within(starts, written, entity.text_span)):
            spans.append(Span(str(name), inside[0], inside[-1] + 1))
            free += [range(inside[0], inside[-1] + 1)] * entity.is_wildcard
    slots = {name: value if isinstance(value, str) else json.dumps(value) for name, value in values.items()}
    fixed = {name: None if result.entities[name].is_wildcard else value for name, value in slots.items()}
    return reading._replace(
        intent=result.intent.name,
        slots=slots,
        values=values,
        spans=tuple(spans),
        free=tuple(sorted(free, key=lambda own: own.start)),
        written=tuple(written),
        meaning=(result.intent.name, *sorted(fixed.items())),
    )


def _words_within(starts: Sequence[int], written: Sequence[str], span: tuple[int, int]) -> list[int]:
    inside: list[int] = []
    for index, word in enumerate(written):
        if span[0] <= starts[index] < span[1] if word else inside[-1:] == [index - 1]:
            inside.append(index)
    return inside
