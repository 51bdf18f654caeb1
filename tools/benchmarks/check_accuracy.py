"""Checks accuracy in a few minutes, and fails when a bound is passed. Needs the `test` extra and espeak-ng."""

import argparse
import os
import pickle
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from accuracy_checks import Check, checks
from baseline import add_baseline_option, environment_of, versions
from sets import Take, row, table

_HERE = Path(__file__).resolve().parent
_CORES = 2


class Worker:
    """A process with one checkout's streamrec."""

    def __init__(self, checkout: Path, stack: ExitStack) -> None:
        environment = environment_of(checkout) | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command, pipe = [sys.executable, str(_HERE / "accuracy_worker.py")], subprocess.PIPE
        self._process: Any = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment))
        self._checkout = checkout
        if self._reply() != checkout:
            sys.exit(f"{checkout} holds no streamrec. Name a checkout's top folder.")
        # This downloads the models if need be, and keeps their loading out of the checks' CPU.
        for quality in "good", "best":
            self.hear("live", np.zeros(1, np.float32), {"quality": quality}, None)

    def hear(self, *request: object) -> Any:
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return self._reply()

    def _reply(self) -> Any:
        if not self._process.stdout.peek():
            sys.exit(f"The streamrec in {self._checkout} failed, as it says above.")
        return pickle.load(self._process.stdout)


def measure(chosen: Sequence[Check], checkouts: Sequence[Path]) -> Iterator[Any]:
    """For each check and checkout: the errors, out of how many, and the CPU seconds."""

    def score(check: Check, take: Take) -> list[tuple[float, ...]]:
        """The checkouts take turns, so that they meet the same machine."""
        if not hasattr(own, "workers"):
            if sys.platform == "linux":  # Its workers inherit this. Whisper's threads waste CPU when they share cores.
                os.sched_setaffinity(0, {cores.pop()})
            own.workers = [Worker(checkout, stack) for checkout in checkouts]
        heard = (worker.hear(check.way, take.wave, check.settings, check.grammar) for worker in own.workers)
        return [(*check.score(take, events), seconds) for events, seconds in heard]

    own = threading.local()
    cores = (sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else list(range(_CORES)))[:_CORES]
    with ExitStack() as stack:
        pool = ThreadPoolExecutor(len(cores))
        try:
            for takes in [[pool.submit(score, check, take) for take in check.takes()] for check in chosen]:
                yield np.sum([take.result() for take in takes], axis=0)
        finally:
            pool.shutdown(cancel_futures=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with sets/NAME/manifest.jsonl and grammars/")
    parser.add_argument("--german", type=Path, metavar="DIR", help="the clips of Common Voice, with a manifest.jsonl")
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="the checks with this in their name")
    add_baseline_option(parser)
    arguments = parser.parse_args()
    if not shutil.which("espeak-ng"):
        parser.error("espeak-ng is missing. Install it, for example with apt.")
    checkouts = [(path or _HERE.parents[1]).resolve() for path in versions(arguments.baseline).values()]
    chosen = [c for c in checks(arguments.data, arguments.german) if any(text in c.name for text in arguments.only)]
    if not chosen:
        parser.error("No check has that in its name.")

    table(
        "Check", "Out of", "Bound", "Errors", "CPU s", *["Errors, baseline", "CPU s, baseline"] * (len(checkouts) - 1)
    )
    failed, cpu = [], np.zeros(len(checkouts))
    for check, results in zip(chosen, measure(chosen, checkouts), strict=True):
        cells = ((f"{errors:.0f} ({errors / total:.1%})", f"{seconds:.1f}") for errors, total, seconds in results)
        row(check.name, f"{results[0, 1]:.0f}", check.bound, *(cell for pair in cells for cell in pair))
        cpu += results[:, 2]
        if results[0, 0] > check.bound:
            failed.append(f"{check.name}: {results[0, 0]:.0f} errors, and the bound is {check.bound}.")
    row("All", "", "", *(cell for seconds in cpu for cell in ("", f"{seconds:.1f}")))
    sys.exit("\n".join(failed) or None)


if __name__ == "__main__":
    try:
        main()
    except FileNotFoundError as error:
        sys.exit(f"{error.filename} is missing. docs/benchmarks.md says what the folders must hold.")
