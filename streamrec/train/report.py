"""The page that tells how training went."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from rapidfuzz.distance import Levenshtein

from ..evaluation.scoring import ErrorRates
from ..hybrid.model import Model
from ..text.lexicon.alphabet import LANGUAGE, Alphabet
from .data.survey import Survey
from .drawings import Node, curves, tree
from .gmm.tree import BETWEEN_WORDS, OWN_LANGUAGE
from .lm.frequencies import CREDIT_FILE_NAME
from .nnet.fit import Check
from .tuning import Dictated

FILE_NAME = "report.html"
_MOST_ROWS = 15
_STYLE = """body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
td, th { text-align: start; vertical-align: top; padding: 0.15em 1.2em 0.15em 0; border-bottom: 1px solid #ddd }
table { border-collapse: collapse } svg { font-size: 13px } figure { margin: 0; overflow-x: auto }"""

StateSplit = tuple[int, int, list[int]]
"""The state, the feature asked for, and its members."""


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    cells = ("".join(f'<td dir="auto">{escape(str(cell))}</td>' for cell in row) for row in rows)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def error_rates(results: Sequence[Dictated]) -> dict[str, ErrorRates]:
    rates: dict[str, ErrorRates] = {}
    for result in results:
        rates.setdefault(result.language, ErrorRates()).add(result.said, result.heard)
    return rates


def _confusions(results: Sequence[Dictated]) -> Iterator[tuple[str, str, int]]:
    counts = Counter[tuple[str, str]]()
    for result in results:
        said, heard = " ".join(result.said), " ".join(result.heard)
        for edit in Levenshtein.editops(said, heard):
            lost = "" if edit.tag == "insert" else said[edit.src_pos]
            counts[lost, "" if edit.tag == "delete" else heard[edit.dest_pos]] += 1
    names = {"": "(nothing)", " ": "(space)"}
    return ((names.get(a, a), names.get(b, b), count) for (a, b), count in counts.most_common(_MOST_ROWS))


class _Trees:
    def __init__(self, model: Model, splits: Sequence[StateSplit]) -> None:
        self._manifest, self._splits = model.manifest, splits
        self._alphabet = model.g2p if isinstance(model.g2p, Alphabet) else Alphabet(model.manifest.phones[1:])
        self._roots = len(model.states.log_prior) - len(splits)
        """The states before any split. A unit that only tags a language has none of its own."""

    def _among(self, members: Iterable[int], outside: str) -> str:
        return " ".join(self._manifest.phones[member] if member else outside for member in sorted(members)) + "?"

    def unit(self, unit: int, first_split: int = 0) -> Node:
        alphabet = self._alphabet
        for number, split in enumerate(alphabet.splits[first_split:], first_split):
            variant = len(alphabet.letters) + 1 + number
            if split.unit == unit and 2 * variant < self._roots:
                question = f"letter {split.offset:+} is {self._among(split.members, '(word boundary)')}"
                if split.offset == LANGUAGE:
                    question = f"language is {self._manifest.languages[min(split.members)]}?"
                return Node(question, [("yes", self.unit(variant, number + 1)), ("no", self.unit(unit, number + 1))])
        halves = [("opening", self._state(2 * unit - 1, "previous")), ("closing", self._state(2 * unit, "next"))]
        return Node(f"unit {unit}, {self._manifest.phones[unit]}", halves)

    def _state(self, state: int, side: str, first_split: int = 0) -> Node:
        for number, (parent, feature, members) in enumerate(self._splits[first_split:], first_split):
            if parent == state:
                question = (
                    "word boundary?" if feature == BETWEEN_WORDS else f"{side} is {self._among(members, '(pause)')}"
                )
                if feature == OWN_LANGUAGE:
                    question = f"language is {self._manifest.languages[members[0] - 1]}?"
                yes, no = (self._state(n, side, number + 1) for n in (self._roots + number, state))
                return Node(question, [("yes", yes), ("no", no)])
        return Node(f"state {state}")

    def middling(self) -> int:
        """A letter whose tree has something to show, and fits a page."""

        def size(node: Node) -> int:
            return 1 + sum(size(child) for _, child in node.children)

        return min(range(1, len(self._alphabet.letters) + 1), key=lambda letter: abs(size(self.unit(letter)) - 45))


def report_page(
    model: Model, survey: Survey, curve: Sequence[Check], results: Sequence[Dictated], splits: Sequence[StateSplit]
) -> str:
    manifest, rates = model.manifest, error_rates(results).items()
    parts = [f"<h1>{escape(manifest.name)}</h1><h2>Errors</h2>"]
    if results:
        parts += [
            "<p>On the held-out speech. The search was tuned on it, so expect a few more on other sentences, "
            "and many more on unlike voices.</p>",
            _table(
                ("Language", "Words", "Word errors", "Letter errors"),
                (
                    (language, each.words, f"{each.word_rate:.1%}", f"{each.letter_rate:.1%}")
                    for language, each in rates
                ),
            ),
            "<h2>Confusions</h2>",
            _table(("Said", "Heard", "Times"), _confusions(results)),
            "<h2>Examples</h2>",
            _table(("Said", "Heard"), ((" ".join(r.said), " ".join(r.heard)) for r in results[:_MOST_ROWS])),
        ]
    else:
        parts.append("<p>No speech was held out, so none were measured.</p>")
    if curve:
        minutes, seen, held_out, right = zip(*curve, strict=True)
        parts += [
            "<h2>Learning</h2>",
            curves("Cross-entropy of the states, in nats", minutes, {"training": seen, "held out": held_out}),
            curves("Frames with the right unit, in percent", minutes, {"held out": [100 * each for each in right]}),
        ]
    if splits:
        trees = _Trees(model, splits)
        letter = trees.middling()
        parts += [f"<h2>The tree of {escape(manifest.phones[letter])}</h2><figure>{tree(trees.unit(letter))}</figure>"]
    sizes = {"Units": len(manifest.phones), "States": len(model.states.log_prior), "Lexicon": len(model.lexicon)}
    parts += ["<h2>Corpus and model</h2>", _table((), {**survey.facts, **sizes, "Search": manifest.weights}.items())]
    if (credit := model.path / CREDIT_FILE_NAME).is_file():
        parts.append(f"<h2>Credits</h2><p>{escape(credit.read_text('utf-8'))}</p>")
    if survey.skipped:
        parts += ["<h2>Skipped clips</h2>", _table(("Clip", "Reason"), survey.skipped)]
    head = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(manifest.name)}</title>'
    return "\n".join([head, f"<style>{_STYLE}</style>", *parts, "</html>\n"])
