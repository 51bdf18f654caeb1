"""Turns, for the commands whose text is read: they decide the mark and the capital at each pause."""

import tomllib
from pathlib import Path

import click

from ..engine.setup import Setup
from ..errors import ConfigError
from ..util.textfile import read_text


def has_sentences(setup: Setup) -> bool:
    """Whether a sentence may run over several utterances. A command does not, and a revision is of one utterance."""
    config = setup.config
    return setup.quality != "basic" and (setup.grammar is None or config.fallback) and not config.second_pass.enabled


def with_sentences(setup: Setup) -> Setup:
    """Nobody waits to answer, so the eagerness is `low` unless the user gave one."""
    if not has_sentences(setup):
        return setup
    emit = dict.fromkeys([*setup.config.emit, "turns"])
    return setup.changed(emit=list(emit), eagerness=None if _is_eagerness_given() else "low")


def _is_eagerness_given() -> bool:
    options = click.get_current_context().params
    file: Path | None = options.get("config_file")
    keys = tomllib.loads(read_text(file, ConfigError)) if file and file.is_file() else {}
    return bool(options.get("eagerness")) or "eagerness" in map(str.lower, keys)
