"""CPU time by stage under the quality basic, in speech and while nobody speaks. Run it with nothing else running.

One native call holds most stages, so each is measured by what it adds to a stream that has only those before it.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sets import Take, options, read_set, row, table
from streamrec import Config, Model, Recognizer
from streamrec.evaluation.measure import BLOCK_SAMPLES
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.hybrid.acoustic.pipeline import FeaturePipeline, NetworkBatcher
from streamrec.util.arrays import Floats

Stages = dict[str, Callable[[Sequence[Floats]], None]]


def stages(model: Model) -> Stages:
    def features(new_pipeline: Callable[[], FeaturePipeline], blocks: Sequence[Floats]) -> None:
        pipeline = new_pipeline()
        for block in blocks:
            if pipeline.accept(block[:, None]):
                NetworkBatcher(pipeline.network).step([pipeline])
        pipeline.finish()

    def recognize(config: Config, blocks: Sequence[Floats]) -> None:
        recognizer = Recognizer(model, config=config)
        for block in blocks:
            recognizer.feed(block)
        recognizer.finish()

    suppressed, basic = partial(FeaturePipeline, suppressor=model.suppressor), Config(quality="basic")
    return {
        "Mixing and filterbank": partial(features, partial(FeaturePipeline, None)),
        "Noise suppressor": partial(features, partial(suppressed, None)),
        "Energy gate and network": partial(features, partial(suppressed, model.network, skip_silence=True)),
        "Search and events": partial(recognize, basic.replace(style={"mode": "off"})),
        "Style": partial(recognize, basic),
    }


def profile(model_path: str | None, takes: Sequence[Take]) -> dict[str, float]:
    """CPU seconds for a second of audio, up to each stage. Each has its own model, whose caches no other has filled."""
    runs = {name: stages(Model.load(model_path))[name] for name in stages(Model.load(model_path))}
    spent, seconds = dict.fromkeys(runs, 0.0), sum(take.seconds for take in takes)
    for run in runs.values():
        run([np.zeros(BLOCK_SAMPLES, np.float32)])
    for take in takes:
        blocks = np.split(take.wave, range(BLOCK_SAMPLES, len(take.wave), BLOCK_SAMPLES))
        for name, run in runs.items():
            started = time.thread_time()
            run(blocks)
            spent[name] += (time.thread_time() - started) / seconds
    return spent


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--every", type=int, default=12, help="take one clip in N (12)")
    arguments = parser.parse_args()
    names = "read-clean", "read-other", "crowd"
    speech = [take for name in names for take in read_set(arguments.data, name, arguments.every)]
    hiss = Take(np.random.default_rng(0).normal(0, 0.002, 300 * SAMPLE_RATE).astype(np.float32), {})
    columns = [profile(arguments.model, takes) for takes in (speech, [hiss])]
    totals = 1000 * np.array([list(column.values()) for column in columns]).T
    table("CPU ms for a second of", "Speech", "Faint hiss")
    for name, added in zip([*columns[0], "In all"], [*np.diff(totals, axis=0, prepend=0), totals[-1]], strict=True):
        row(name, *(f"{cost:.1f}" for cost in added))


if __name__ == "__main__":
    main()
