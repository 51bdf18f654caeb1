"""What check_accuracy.py checks. To guard something more, add a row to `checks`, and a score if it needs its own."""

import json
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from rapidfuzz.distance import Levenshtein

from sets import Take, read_manifest, read_set
from streamrec.audio.files import read_mono
from whisper_peer import normalized_words

Events = list[dict[str, Any]]

_SPANISH = """Mañana por la tarde vamos a visitar a mis abuelos.
La tienda de la esquina cierra a las nueve de la noche.
Necesito comprar pan, leche y un poco de queso.
El tren para Barcelona sale con mucho retraso.
¿Puedes decirme dónde está la farmacia más cercana?
Mi hermana trabaja en un hospital desde el año pasado.
Por favor, apaga la luz de la cocina antes de salir.
Los niños están jugando en el parque con el perro.
Me duele la cabeza desde el lunes por la mañana.
Quiero reservar una mesa para el sábado.
Este verano ha llovido menos que nunca en el norte.
No encuentro las llaves del coche por ninguna parte.
La reunión se ha cambiado para la próxima semana.
¿Cuánto cuesta una habitación con vistas al mar?
Después de cenar siempre leemos un libro juntos.
El profesor explicó el problema con mucha paciencia.
Todavía no he recibido la carta del banco.
Hace demasiado frío para caminar por la montaña.
Gracias por llamar, ahora mismo no puedo hablar.
La película empieza dentro de media hora.""".splitlines()


@dataclass(frozen=True)
class Check:
    name: str
    takes: Callable[[], list[Take]]
    score: Callable[[Take, Events], tuple[int, int]]
    """The errors on one take, and out of how many."""
    bound: int
    """The most errors that pass."""
    settings: dict[str, Any]
    way: Literal["live", "file"] = "live"
    grammar: str | None = None


def _accepted(events: Events) -> Events:
    return [event for event in events if event["type"] == "final" and not event["rejected"]]


def word_errors(take: Take, events: Events, language: str = "en") -> tuple[int, int]:
    heard = " ".join(final["written"] for final in _accepted(events))
    said = normalized_words(take.row["text"], language)
    return Levenshtein.distance(said, normalized_words(heard, language)), len(said)


def wrong_text(take: Take, events: Events) -> tuple[int, int]:
    return [final["text"] for final in _accepted(events)] != [take.row["text"]], 1


def wrong_slots(take: Take, events: Events) -> tuple[int, int]:
    slots = {name: value for final in _accepted(events) for name, value in final["slots"].items()}
    return slots != take.row["slots"], 1


def any_words(take: Take, events: Events) -> tuple[int, int]:
    return any(final["text"] for final in _accepted(events)), 1


def synthesized_spanish() -> list[Take]:
    takes = []
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        for text in _SPANISH:
            subprocess.run(["espeak-ng", "-v", "es+klatt", "-s", "150", "-w", file.name, text], check=True)
            takes.append(Take(read_mono(Path(file.name)), {"text": text}))
    return takes


def joined(takes: list[Take]) -> list[Take]:
    wave = np.concatenate([np.pad(take.wave, (0, 8000)) for take in takes])
    return [Take(wave, {"text": " ".join(take.row["text"] for take in takes)})]


def checks(data: Path, german: Path | None) -> list[Check]:
    """The longest come first, so that the cores finish together."""

    def part(name: str, every: int = 1) -> Callable[[], list[Take]]:
        return partial(read_set, data, name, every)

    @cache
    def talk(number: int) -> Callable[[], list[Take]]:
        row = json.loads((data / "sets/talk/manifest.jsonl").read_text().splitlines()[number])
        return cache(lambda: [Take(read_mono(data / "sets/talk" / row["audio_filepath"]), row)])

    def commands(in_grammar: bool, every: int = 1) -> Callable[[], list[Take]]:
        return lambda: [take for take in read_set(data, "commands", every) if take.row["in_grammar"] == in_grammar]

    basic, good, best = ({"quality": quality} for quality in ("basic", "good", "best"))
    eight, orders = "down\ngo\nleft\nno\nright\nstop\nup\nyes", (data / "grammars/orders.gram").read_text()
    in_spanish, in_german = (partial(word_errors, language=language) for language in ("es", "de"))
    spanish, unnamed = cache(synthesized_spanish), good | {"language": "auto"}
    rows = [
        Check("talk, good, live", talk(0), word_errors, 106, good),
        Check("talk, best, file", talk(0), word_errors, 68, best, "file"),
        Check("talk, good, file", talk(2), word_errors, 175, good, "file"),
        Check("talk, basic, live", talk(0), word_errors, 506, basic),
        Check("crowd, best, live", part("crowd", 12), word_errors, 16, best),
        Check("synthesized Spanish, good, live", spanish, in_spanish, 67, good | {"language": "es"}),
        Check("synthesized Spanish, good, file, auto", lambda: joined(spanish()), in_spanish, 17, unnamed, "file"),
        Check("one word in dictation, good", commands(True, 6), wrong_text, 6, good),
        Check("one digit in dictation, good", part("digits-8k", 7), wrong_text, 8, good),
        Check("orders, basic", part("orders"), wrong_slots, 3, basic, grammar=orders),
        Check("orders, good", part("orders", 4), wrong_slots, 2, good, grammar=orders),
        Check("commands, basic", commands(True), wrong_text, 8, basic, grammar=eight),
        Check("other words as commands, basic", commands(False), any_words, 10, basic, grammar=eight),
        Check("sounds as words, good", part("sounds", 2), any_words, 2, good),
    ]
    if german:
        clips = partial(read_manifest, german / "manifest.jsonl", 4)
        rows.append(Check("German, good, live", clips, in_german, 47, good | {"language": "de"}))
    return rows
