"""Recognizes audio for check_accuracy.py. It uses only public interfaces, so it runs on any checkout."""

import json
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import streamrec

_RATE, _BLOCK = 16000, 1600
_model, _grammar = cache(streamrec.Model.load), cache(streamrec.Grammar.from_text)


def live(wave: Any, settings: dict[str, Any], grammar: str | None) -> list[dict[str, Any]]:
    """A microphone goes on after the speech, so a second of silence follows."""
    recognizer = streamrec.Recognizer(_model(), config=settings, grammar=_grammar(grammar) if grammar else None)
    wave = np.pad(wave, (0, _RATE))
    events = [event for start in range(0, len(wave), _BLOCK) for event in recognizer.feed(wave[start : start + _BLOCK])]
    return [event.to_dict() for event in events + recognizer.finish()]


def file(wave: Any, settings: dict[str, Any], grammar: str | None) -> list[dict[str, Any]]:
    """The result of `transcribe`, as one final. Each setting is a flag."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/take.wav", wave, _RATE, "FLOAT")
        flags = [f"--{name}" + ("" if value is True else f"={value}") for name, value in settings.items()]
        if grammar:
            Path(folder, "grammar").write_text(grammar, "utf-8")
            flags.append(f"--grammar={folder}/grammar")
        command = [sys.executable, "-m", "streamrec", "transcribe", "--format=jsonl", *flags, f"{folder}/take.wav"]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return [json.loads(done.stdout) | {"type": "final"}]


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def main() -> None:
    """Says which streamrec it has, and then answers each pickled request with the events and their CPU seconds."""

    def reply(value: object) -> None:
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    reply(Path(streamrec.__file__).resolve().parents[1])
    while sys.stdin.buffer.peek():  # type: ignore[attr-defined,union-attr,unused-ignore]
        way, *request = pickle.load(sys.stdin.buffer)
        started, events = cpu_seconds(), {"live": live, "file": file}[way](*request)
        reply((events, cpu_seconds() - started))


if __name__ == "__main__":
    main()
