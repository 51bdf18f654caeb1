"""Imports run one way. Those inside functions count too, and no file is exempt."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import streamrec

FLOORS = {
    "base": "errors util config events",
    "signal and text": "_kernels frontend audio corpus text subtitles protocol",
    "contracts": "contracts models",
    "recognizers": "hybrid whisper",
    "stages": "stages",
    "engine": "engine recognizer",
    "applications": "client display evaluation server typist train cli _entry __main__",
}
HEIGHTS = {name: height for height, floor in enumerate(FLOORS.values()) for name in floor.split()}
PACKAGE = Path(streamrec.__file__).parent
FILES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py*")
    if file.suffix in (".py", ".pyi")
}


@cache
def parsed(module):
    """A kernel's stub names the types that the kernel is handed, but the kernel imports none of them."""
    return ast.parse(FILES[module].read_text("utf-8") if FILES[module].suffix == ".py" else "")


def imports(module):
    """Absolute names, also those inside functions and conditions."""
    package = module if FILES[module].stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(parsed(module)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{base}.{alias.name}") in FILES else base for alias in node.names)


def owner(module, depth=1):
    return ".".join(module.split(".")[1 : depth + 1])


def dependencies(depth):
    """Between the folders and files at this depth. The package's own `__init__` only names the public ones."""
    inner, found = FILES.keys() - {"streamrec"}, defaultdict(set)
    for module in inner:
        own = owner(module, depth)
        found[own] |= {owner(target, depth) for target in imports(module) if target in inner} - {own}
    assert sum(map(len, found.values())) > len(found)
    return found


def test_nothing_imports_from_a_higher_floor():
    assert not [(a, b) for a, targets in dependencies(1).items() for b in targets if HEIGHTS[a] < HEIGHTS[b]]


@pytest.mark.parametrize("depth", [1, 2, 9])
def test_no_folders_or_modules_import_each_other(depth):
    TopologicalSorter(dependencies(depth)).prepare()


def test_only_the_engine_and_the_applications_name_whisper():
    needs = dependencies(1)
    assert "hybrid" not in needs["whisper"]
    assert {HEIGHTS[part] for part in needs if "whisper" in needs[part]} == {HEIGHTS["engine"], HEIGHTS["cli"]}


def test_only_training_imports_torch():
    importers = {module for module in FILES if any(name.split(".")[0] == "torch" for name in imports(module))}
    assert set(map(owner, importers)) == {"train"}
