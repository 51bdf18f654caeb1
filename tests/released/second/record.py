"""How stored.zip was made, on commit 8ef0823. Never run it on another.

It needs `good`, `best`, espeak-ng, and tests/ in PYTHONPATH.
"""

import json
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
import zipfile
from pathlib import Path

import soundfile
from released.second import program
from tiny_whisper import write_whisper

import streamrec

COMMAND = [sys.executable, "-m", "streamrec"]
ARCHIVE = Path(__file__).resolve().with_name("stored.zip")
SPANISH = "mano pelo casa luna sopa mesa tapa lomo pino kilo rama".split()
RECIPE = """language = { listed_words = 0 }
network = { kind = "plain", minutes = 0.3, batch_seconds = 5, states = 100 }
"""
SHRUNK = """
from streamrec import cli
from streamrec.train.nnet import patterns
patterns._PLAIN_WEIGHTS = 100_000
cli.main()
"""


def run(*arguments, **environment):
    subprocess.run([*COMMAND, *arguments], check=True, env=os.environ | environment)


def store_whisper(scratch):
    """A tiny one with random weights stands in the hub's cache under the name of `good`."""
    published = scratch / "hub/models--openai--whisper-base"
    write_whisper(published / "snapshots" / ("0" * 40), decoder_layers=1, kind="BF16")
    (published / "refs").mkdir()
    (published / "refs/main").write_text("0" * 40)
    run("models", "get", "good", STREAMREC_CACHE="cache", HF_HUB_CACHE=str(scratch / "hub"), HF_HUB_OFFLINE="1")


def store_letter_model(scratch):
    """Trained on speech from espeak-ng."""
    choose = random.Random(0).choices
    texts = [" ".join(choose(SPANISH, k=5)) for _ in range(40)]
    (scratch / "es/wavs").mkdir(parents=True)
    for number, text in enumerate([*texts, "casa lomo pino mesa"]):
        subprocess.run(["espeak-ng", "-v", "es", "-w", scratch / f"es/wavs/{number}.wav", text], check=True)
    soundfile.write("spanish.flac", *soundfile.read(scratch / "es/wavs/40.wav"))
    (scratch / "es/metadata.csv").write_text("".join(f"{number}|{text}\n" for number, text in enumerate(texts)))
    (scratch / "recipe.toml").write_text(RECIPE)
    files = "--corpus", scratch / "es", "--config", scratch / "recipe.toml", "--out", scratch / "spanish"
    subprocess.run([sys.executable, "-c", SHRUNK, "train", *files, "--language", "es"], check=True)
    shutil.copytree(scratch / "spanish", "spanish", ignore=shutil.ignore_patterns("report.html"))


with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as scratch:
    shutil.copytree(Path(streamrec.__file__).parents[1] / "configs", f"{folder}/configs")
    os.chdir(folder)
    os.environ["STREAMREC_PROFILES"] = "profiles"
    store_whisper(Path(scratch))
    store_letter_model(Path(scratch))
    soundfile.write(f"{scratch}/john.flac", program.speech("story"), 16000)
    run("adapt", "john", f"{scratch}/john.flac")
    run("keys", "keys", "anna")

    model = streamrec.Model.load()
    found = {"signatures": program.signatures(), "errors": program.errors(), "options": program.options()}
    found["events"] = {
        name: [event.to_dict() for event in scenario(model, quality)]
        for name, (scenario, quality) in program.SCENARIOS.items()
    }
    serve = "serve --input none --quality basic --journal journal.db --metrics 127.0.0.1:0".split()
    ports = "--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*"
    with subprocess.Popen([*COMMAND, *serve, *ports], stderr=subprocess.PIPE, text=True) as daemon:
        addresses = dict(re.findall(r"(\w+) on (\w+://[^\s,\"]+)", daemon.stderr.readline()))
        found["replies"] = program.conversation(addresses["control"])
        page = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{addresses['metrics']}/metrics")
        found["metrics"] = re.findall(r"# TYPE (streamrec_.*)", page.read().decode())
        daemon.terminate()
    Path("recorded.json").write_text(json.dumps(found))
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_LZMA) as archive:
        for file in sorted(file for file in Path().rglob("*") if file.is_file()):
            archive.write(file)
