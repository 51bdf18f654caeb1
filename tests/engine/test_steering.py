"""However a stream is steered, each word comes once, and times run forwards."""

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from support import LIGHTS, STORY, WEATHER, audio, of_type, text_of

from streamrec import Recognizer

STEERING = [
    lambda stream: stream.set_grammar(None, at_once=True),
    lambda stream: stream.set_grammar(None, at_once=True),
    lambda stream: stream.set_grammar(["yes", "no"], at_once=True) + stream.set_grammar(None, at_once=True),
    lambda stream: stream.set_grammar(None),
    lambda stream: stream.boost("harbour"),
    lambda stream: stream.spot(["the kitchen"]),
    lambda stream: stream.set_wake(None),
    lambda stream: stream.set_playback(False),
]
DISRUPTING = [
    lambda stream: stream.set_grammar([LIGHTS, "the river"], at_once=True),
    lambda stream: stream.set_wake("the old man"),
    lambda stream: stream.set_playback(True),
    lambda stream: stream.finish(),
    lambda stream: stream.skip(int(0.4 * 16000)),
    lambda stream: stream.pause() + (stream.resume() or []),
]


def steered(model, quality, seed, moves):
    random, stream, events = np.random.default_rng(seed), Recognizer(model, config={"quality": quality}), []
    wave = audio(0.3, "story", 0.6, "lights", "weather", 0.5)
    for block in np.split(wave, np.sort(random.integers(len(wave), size=9))):
        events += stream.feed(block) + (moves[random.integers(len(moves))](stream) or [])
    return events + stream.finish()


def check_times(events):
    edges = [event.time for event in events if event.type in ("speech_start", "speech_end")]
    times = [time for final in of_type(events, "final") for word in final.words for time in (word.start, word.end)]
    clock = [event.audio_time for event in events]
    assert edges == sorted(edges) and times == sorted(times) and clock == sorted(clock)
    for event in events:
        own = [word.end for word in getattr(event, "words", ())] + [getattr(event, "time", 0)]
        assert max(own) <= event.audio_time + 0.001
    numbers = [[event.utterance for event in of_type(events, kind)] for kind in ("speech_start", "speech_end", "final")]
    assert numbers[0] == numbers[1] == numbers[2] == list(range(len(numbers[0])))


@pytest.fixture
def quality(request):
    if request.param != "basic":
        request.getfixturevalue("whisper" if request.param == "good" else "best")
    return request.param


CASES = [*(("basic", seed) for seed in range(12)), *(("good", seed) for seed in range(4)), ("best", 0)]


@pytest.mark.parametrize(("quality", "seed"), CASES, indirect=["quality"])
def test_no_word_comes_twice_and_none_is_lost(model, quality, seed):
    check_times(events := steered(model, quality, seed, STEERING))
    edits = Levenshtein.editops(f"{STORY} {LIGHTS} {WEATHER}".split(), text_of(events).split())
    assert [edit.tag for edit in edits] in ([], ["replace"]), text_of(events)


@pytest.mark.parametrize(("quality", "seed"), CASES, indirect=["quality"])
def test_times_stay_in_order_under_any_steering(model, quality, seed):
    check_times(steered(model, quality, seed, STEERING + DISRUPTING))
