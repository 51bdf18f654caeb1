"""Feeds damaged requests, grammars, ARPA files, models and samples to streamrec. Only its own errors may come out.

With --sanitize, the kernels are first built with AddressSanitizer in a temporary folder. That needs GCC and Cython.
"""

import argparse
import faulthandler
import json
import logging
import os
import random
import shutil
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from unittest import mock

import msgpack
import numpy as np
from numpy.lib.format import open_memmap

from streamrec import Config, Grammar, Model, Recognizer, StreamrecError
from streamrec.audio.files import read_mono
from streamrec.engine.setup import Setup
from streamrec.protocol import messages
from streamrec.server.metrics import Metrics
from streamrec.server.outlet import Outlet
from streamrec.server.session import Session
from streamrec.text.lm.arpa import from_levels, read_arpa
from streamrec.text.lm.ngram import RESERVED

ROOT = Path(__file__).parents[2]
_HANG_SECONDS = 120
_ODD: list[Any] = [None, True, -1, 0, 1, 3, 2**31, 2**63, 0.5, 1e300, float("nan"), float("inf"), [], {}, b"\xff" * 7]
_ODD += ["", "\0", "yes", "9" * 200, "你好", "correction", "fast", ["cues"], ["yes", ""], [[]], {"samples": 2**47}]
_ARPA = (
    b"\\data\\\nngram 1=4\nngram 2=2\n\n\\1-grams:\n-1 <s> -0.3\n-0.5 yes -0.2\n-0.7 no\n-0.6 </s>\n\n"
    b"\\2-grams:\n-0.1 <s> yes\n-0.2 yes no\n\n\\3-grams:\n-0.1 no yes </s>\n\n\\end\\\n"
)


class Fuzzer:
    def __init__(self, folder: Path) -> None:
        self.random, self.folder, self.model = random.Random(), folder, Model.load()
        self.wave = read_mono(ROOT / "tests/recordings/yes.flac")
        shutil.copytree(self.model.path, folder / "model")
        self.files = sorted(file for file in (folder / "model").rglob("*") if file.suffix in (".npy", ".json", ".onnx"))

    def mutated(self, data: bytes) -> bytes:
        for _ in range(self.random.choice([1, 1, 1, 2, 5])):
            at, source = (self.random.randrange(len(data) + 1) for _ in range(2))
            new = self.random.choice([b"", self.random.randbytes(1), data[source : source + self.random.randrange(12)]])
            data = data[:at] + new + data[at + self.random.choice([0, 1, len(new)]) :]
        return data

    def hear(self, recognizer: Recognizer) -> None:
        recognizer.feed(self.wave)
        recognizer.finish()

    def requests(self) -> None:
        outlet, setup = Outlet(lambda _: None, None, Metrics(), False), Setup(Config(), self.model, None)
        session = Session.open("a", messages.Open(), setup, outlet)
        for op in self.random.choices([*messages.OPS, *["open", "audio"] * 4], k=60):
            names = messages.OPS[op].__struct_fields__
            fields = {name: self.random.choice(_ODD) for name in names if self.random.random() < 2 / len(names)}
            fields |= {"op": op, "stream": "a"} | ({"data": self.random.randbytes(1204)} if op == "audio" else {})
            payload = msgpack.packb(fields)
            payload = self.mutated(payload) if self.random.random() < 1 / 3 else payload
            with suppress(StreamrecError):
                request = messages.parse_request(messages.unpack_request(payload)[1])
                if isinstance(request, messages.Open):
                    session = Session.open("a", request, setup, outlet)
                elif isinstance(request, messages.StreamRequest):
                    messages.pack(list(map(messages.event_fields, session.handle(request))))

    def grammars(self) -> None:
        extra = b"public <more> = /2/ (yes+) {a=b} [<more>] | /1/ <DICTATION> {c} | /1/ 7:30* <NULL>;"
        (file := self.folder / "a.gram").write_bytes(self.mutated((ROOT / "configs/coffee.gram").read_bytes() + extra))
        self.hear(Recognizer(self.model, grammar=Grammar.load(file), config=Config(nbest=5)))

    def arpa(self) -> None:
        (file := self.folder / "a.arpa").write_bytes(self.mutated(_ARPA))
        levels = read_arpa(file)
        numbers = {word: self.model.lexicon.number(word) for word in ("yes", "no")} | {RESERVED[0]: 0}
        ngrams = from_levels(levels, numbers, len(self.model.lexicon)).pack()
        ngrams.validate()
        self.hear(Recognizer(replace(self.model, ngrams=ngrams)))

    def models(self) -> None:
        whole = (file := self.random.choice(self.files)).read_bytes()
        try:
            if file.suffix == ".npy" and self.random.random() < 0.8:
                np.save(file, self.poked(np.load(file)))
            else:
                file.write_bytes(self.mutated(whole[:40_000]) + whole[40_000:])
            labels = {"mode": "fast", "recognizers": "discrete" if "discrete" in str(file) else "networks"}
            config = Config(emit=("words", "cues")).replace(labels=labels, style={"mode": "hyper", "attributes": True})
            # On the heap, where the sanitizer sees a read past the end.
            with mock.patch("numpy.lib.format.open_memmap", lambda path, _: np.array(open_memmap(path, "r"))):
                recognizer = Recognizer(Model.load(self.folder / "model"), config=config)
            recognizer.add_word("zorblax")
            self.hear(recognizer)
        finally:
            file.write_bytes(whole)

    def poked(self, array: Any) -> Any:
        if self.random.random() < 0.15:
            return self.random.choice([array[1:], array[:-1], array[:0], np.r_[array, array[-1:]], array[::-1]])
        if array.dtype.kind == "f":
            values = [np.nan, np.inf, -np.inf, 3e38, -3e38, 0]
        else:
            values = [0, 1, np.iinfo(array.dtype).max, np.iinfo(array.dtype).min, array.max(), array.max() // 2]
        array[self.random.choice([0, -1, self.random.randrange(len(array)), slice(None)])] = self.random.choice(values)
        return array

    def samples(self) -> None:
        channels, rate = self.random.choice([1, 2, 7]), self.random.choice([4000, 16000, 44100.5, 384000])
        wave = np.repeat(self.wave[:, None], channels, axis=1)
        for _ in range(5):
            first, value = self.random.randrange(len(wave)), self.random.choice([np.nan, np.inf, -np.inf, 3e38, 1e-44])
            wave[first : first + self.random.choice([1, 900, 9000]), self.random.randrange(channels)] = value
        recognizer = Recognizer(self.model, rate, channels=channels, config=Config(emit=("words", "labels", "cues")))
        for event in recognizer.feed(wave) + recognizer.finish():
            json.dumps(asdict(event), allow_nan=False)


def run_sanitized(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        unwanted = shutil.ignore_patterns(".*", "build", "*.so")
        shutil.copytree(ROOT, folder, ignore=unwanted, dirs_exist_ok=True)
        flags = "-fsanitize=address -D_GLIBCXX_ASSERTIONS"
        environment = os.environ | {"CFLAGS": flags, "CXXFLAGS": flags, "LDFLAGS": flags, "PYTHONPATH": folder}
        subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=folder, env=environment, check=True)
        libraries = (["g++", f"-print-file-name={name}"] for name in ("libasan.so", "libstdc++.so"))
        preloaded = " ".join(subprocess.check_output(command, text=True).strip() for command in libraries)
        environment |= {"LD_PRELOAD": preloaded, "ASAN_OPTIONS": "detect_leaks=0"}
        return subprocess.run(
            [sys.executable, f"{folder}/tools/benchmarks/fuzz.py", *arguments], env=environment
        ).returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=300, help="for each kind of input (300)")
    parser.add_argument("--seed", type=int, default=0, help="of the first round")
    parser.add_argument("--sanitize", action="store_true")
    arguments = parser.parse_args()
    if arguments.sanitize:
        sys.exit(run_sanitized([f"--rounds={arguments.rounds}", f"--seed={arguments.seed}"]))
    logging.disable()
    np.seterr(all="ignore")
    with tempfile.TemporaryDirectory() as folder:
        fuzzer, faults = Fuzzer(Path(folder)), 0
        targets: list[Callable[[], None]] = [
            fuzzer.requests,
            fuzzer.grammars,
            fuzzer.arpa,
            fuzzer.models,
            fuzzer.samples,
        ]
        for target in targets:
            outcomes = Counter[str]()
            for seed in range(arguments.seed, arguments.seed + arguments.rounds):
                fuzzer.random.seed(seed)
                faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True)
                try:
                    target()
                    outcomes["taken"] += 1
                except StreamrecError:
                    outcomes["refused"] += 1
                except Exception:
                    print(f"{target.__name__}, seed {seed}: {traceback.format_exc()}")
                    faults += 1
            print(f"{target.__name__}: {dict(outcomes)}", flush=True)
            if not outcomes["taken"]:
                print("None of these reached the kernels. Raise --rounds, or check that the undamaged input is valid.")
                faults += 1
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
