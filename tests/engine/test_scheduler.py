import pytest
import soxr
from support import LIGHTS, audio, text_of

from streamrec import Config, Grammar, Recognizer
from streamrec.engine.assembly import open_stream
from streamrec.engine.scheduler import step
from streamrec.hybrid.acoustic import pipeline


def test_a_batch_gives_each_stream_the_events_that_it_has_alone(model):
    kinds = [
        (audio("weather", 1), {}),
        (audio(3, "yes", 1), {"grammar": Grammar.from_phrases(["yes", "no"])}),
        (soxr.resample(audio("lights", 1), 16000, 44100), {"sample_rate": 44100}),
        (audio("no"), {"config": Config(emit=("cues",)).replace(labels={"mode": "fast"})}),
        (audio("seven", 1), {"config": Config(emit=("words", "labels")).replace(style={"mode": "hyper"})}),
    ]
    streams, together = [open_stream(model, **options) for _, options in kinds], [[] for _ in kinds]
    for tenth in range(50):
        for stream, (wave, _) in zip(streams, kinds, strict=True):
            size = stream.sample_rate // 10
            stream.push(wave[tenth * size : (tenth + 1) * size])
        for events, more in zip(together, step(streams), strict=True):
            events += more
    for events, stream, (wave, options) in zip(together, streams, kinds, strict=True):
        alone = open_stream(model, **options)
        assert events + stream.finish() == alone.feed(wave) + alone.finish() != []


def test_finish_gives_the_words_so_far_after_an_interrupt_in_the_kernel(model, monkeypatch):
    def interrupted(*arguments):
        advance(*arguments)
        raise KeyboardInterrupt

    recognizer, advance = Recognizer(model), pipeline.advance
    events = recognizer.feed(audio("lights"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pipeline, "advance", interrupted)
        recognizer.feed(audio(0.17))
    assert text_of(events + recognizer.finish()) == LIGHTS
