"""The options that recognizing commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from ..audio.pcm import ENCODINGS, RawFormat
from ..config import EXPECTED, MAX_NBEST, MAX_SPEAKERS, QUALITIES, Config, Eagerness, Mode, Output, StyleMode
from ..engine.setup import Setup
from .terminal import stages

Command = Callable[..., None]
PATH = click.Path(path_type=Path, readable=False)

model_option = click.option("--model", metavar="DIR", help="A model directory, instead of the English model.")
dictionary_option = click.option("--dictionary", metavar="FILE", help="Words to add, each with its pronunciation.")
device_option = click.option("--device", metavar="D", help="The microphone, by number or name (see `devices`).")


def _outputs(context: click.Context, option: click.Parameter, given: str | None) -> list[str] | None:
    names = None if given is None else list(dict.fromkeys(name.strip() for name in given.lower().split(",")))
    if names and not set(names) <= set(get_args(Output)):
        raise click.BadParameter(f"list some of {','.join(get_args(Output))}, with commas between them.")
    return names


def _speakers(context: click.Context, option: click.Parameter, given: str | None) -> str | int | None:
    choices: dict[str, str | int] = {str(choice): choice for choice in ("auto", "off")}
    choices |= {str(count): count for count in range(1, MAX_SPEAKERS + 1)}
    if given is not None and given.lower() not in choices:
        raise click.BadParameter(f"give auto, off, or a number from 1 to {MAX_SPEAKERS}.")
    return given and choices[given.lower()]


def configured(command: Command) -> Command:
    """Passes the command a function that reads the config file and applies these options."""

    @click.option("--config", "config_file", type=PATH, metavar="FILE", help="Settings in TOML; options override them.")
    @click.option("--quality", type=click.Choice(QUALITIES, False), help="good and best add Whisper (auto).")
    @click.option("--language", metavar="en,de|auto", help="Those that may be spoken, for good and best (en).")
    @click.option("--translate", is_flag=True, default=None, help="Give English text for any language.")
    @model_option
    @click.option("--grammar", metavar="FILE", help="JSGF, Home Assistant's templates, or one phrase a line.")
    @click.option("--lists", metavar="FILE", help="The items of the grammar's lists, in YAML.")
    @click.option("--wake", metavar="PHRASE", help="Wait for this phrase before each command.")
    @click.option("--expect", metavar="KIND", help=f"Favour answers of a kind: {', '.join(EXPECTED)}, digits:N.")
    @click.option("--speakers", callback=_speakers, metavar="auto|N|off", help="Say who speaks each word (off).")
    @click.option("--only", multiple=True, metavar="NAME", help="Ignore all but this voice (see `speakers`).")
    @dictionary_option
    @click.option("--profile", metavar="NAME", help="A speaker profile made by `adapt`.")
    @click.option("--nbest", type=click.IntRange(1, MAX_NBEST), help="How many alternatives each final lists.")
    @click.option("--threshold", type=click.FloatRange(0, 1), help="Reject results less confident than this (0.5).")
    @click.option("--emit", callback=_outputs, metavar="words,turns,labels,cues", help="The events to make (words).")
    @click.option("--eagerness", type=click.Choice(get_args(Eagerness), False), help="To end a turn (medium).")
    @click.option("--mode", type=click.Choice(get_args(Mode), False), help="Of labels and cues (accurate).")
    @click.option("--style", type=click.Choice(get_args(StyleMode), False), help="Which acoustic model to use (auto).")
    @functools.wraps(command)
    def with_config(config_file: Path | None, **options: Any) -> None:
        given = {key: options.pop(key) for key in ("model", "grammar", "dictionary", "profile", "nbest", "threshold")}
        given |= {"emit": options.pop("emit"), "labels": {"mode": options.pop("mode")}}
        given |= {"quality": options.pop("quality"), "language": options.pop("language")}
        given |= {"translate": options.pop("translate")}
        given |= {"lists": options.pop("lists"), "wake": options.pop("wake"), "expect": options.pop("expect")}
        given |= {"speakers": options.pop("speakers"), "only": options.pop("only") or None}
        given |= {"eagerness": options.pop("eagerness")}
        given |= {"style": {"mode": options.pop("style")}}
        command(lambda: (Config.load(config_file) if config_file else Config()).replace(**given), **options)

    return with_config


def load_setup(config: Config) -> Setup:
    """With a progress bar, if a model must be downloaded."""
    with stages() as report:
        return Setup.load(config, report)


def recognizing(command: Command) -> Command:
    """Passes the command a `Setup` made from those options."""

    @configured
    @functools.wraps(command)
    def with_setup(read_config: Callable[[], Config], **options: Any) -> None:
        command(load_setup(read_config()), **options)

    return with_setup


def raw_audio(command: Command) -> Command:
    """Passes the command `raw`: a `RawFormat`, or None when none of these options is given."""

    @click.option("--rate", "sample_rate", type=int, help="Of audio with no header (16000).")
    @click.option("--channels", type=int, help="Of audio with no header (1).")
    @click.option("--encoding", type=click.Choice(list(ENCODINGS), False), help="Of audio with no header (s16le).")
    @functools.wraps(command)
    def with_format(*arguments: Any, **options: Any) -> None:
        given = {
            key: value for key in ("sample_rate", "channels", "encoding") if (value := options.pop(key)) is not None
        }
        command(*arguments, raw=RawFormat(**given) if given else None, **options)

    return with_format
