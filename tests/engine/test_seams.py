import dataclasses
import itertools

import numpy as np
import pytest
from support import WEATHER, audio, of_type, text_of

from streamrec import Config, Grammar
from streamrec.contracts.decoder import DecodedWord, Hypothesis, Result
from streamrec.engine.plugins import Plugins, UtteranceProcessor
from streamrec.engine.stream import Stream
from streamrec.hybrid.dictionary import Dictionary
from streamrec.recognizer import open_stream


class Shouter:
    """A second decoder that repeats the hybrid's words in capitals."""

    def __init__(self):
        self.calls, self.evidence = [], []

    def begin(self, time):
        self.calls.append("begin")

    def start_utterance(self, time, vocabulary):
        self.calls.append("start")

    def cancel(self):
        self.calls.append("cancel")

    def advance(self, evidence):
        self.evidence.append(evidence)

    def partial(self, shown):
        return Hypothesis([DecodedWord(word.word.upper(), *word[1:]) for word in self.evidence[-1].words])

    def finalize(self, shown, endpoint):
        self.calls.append(endpoint.cause)
        return Result([DecodedWord(word.word.upper(), *word[1:]) for word in endpoint.hybrid.words], 0.5)


def stream_with(model, **plugins):
    return Stream(model, 16000, 1, "s", Config(), None, Dictionary.load(model, None), None, Plugins(**plugins))


def test_a_second_decoder_gives_the_words_of_dictation_only(model):
    second = Shouter()
    stream = stream_with(model, second_decoder=second)
    events = stream.feed(audio(1, "weather", 1.5))
    assert text_of(events) == WEATHER.upper() and all(each.text.isupper() for each in of_type(events, "partial"))
    stream.set_grammar(Grammar.from_phrases(["yes", "no"]))
    assert text_of(stream.feed(audio("yes", 1.5)) + stream.finish()) == "yes"
    assert second.calls[-2:] == ["start", "pause"]
    assert sum(len(each.samples) for each in second.evidence) == pytest.approx(stream.position.samples, abs=320)


def test_a_switch_at_once_takes_the_utterance_from_the_second_decoder(model):
    second, wave = Shouter(), audio("weather")
    stream = stream_with(model, second_decoder=second)
    events = stream.feed(wave[:24000]) + stream.set_grammar(Grammar.from_phrases([WEATHER, "no"]), at_once=True)
    assert text_of(events + stream.feed(wave[24000:]) + stream.finish()) == WEATHER
    assert second.calls[-2:] == ["start", "cancel"]


def test_evidence_does_not_depend_on_the_cuts(model):
    wave, seen = audio(0.5, "yes", 0.5), []
    for cuts in ([0, len(wave)], range(0, len(wave) + 333, 333)):
        stream = stream_with(model, second_decoder=(second := Shouter()))
        for start, end in itertools.pairwise(cuts):
            stream.feed(wave[start:end])
        stream.finish()
        seen.append(second.evidence)
    for one, other in zip(*seen, strict=True):
        assert np.array_equal(one.samples, other.samples) and np.array_equal(one.is_speech, other.is_speech)
        assert one[2:] == other[2:]
    assert any(each.is_speech.any() for each in seen[0]) and not seen[0][0].is_speech.any()


def test_a_processor_reranks_and_adds_to_the_final(model):
    class DropsLastWord(UtteranceProcessor):
        is_constraining = True

        def rerank(self, utterance, result, committed):
            return dataclasses.replace(result, words=result.words[:-1], margins=result.margins[:-1])

        def close(self, utterance, final):
            return dataclasses.replace(final, style="seen")

    (final,) = of_type(stream_with(model, processors=[DropsLastWord()]).feed(audio("weather", 1.5)), "final")
    assert (final.text.split(), final.style) == (WEATHER.split()[:-1], "seen")


def test_streams_share_a_parsed_dictionary_and_keep_their_own_words(model, tmp_path):
    (tmp_path / "words.txt").write_text("wethr W EH DH ER\n")
    dictionary = Dictionary.load(model, tmp_path / "words.txt")
    config = Config(dictionary=str(tmp_path / "gone.txt"))
    one, other = (open_stream(model, config=config, dictionary=dictionary) for _ in range(2))
    one.boost("the wethr will be", 100)
    assert "wethr" in text_of(one.feed(audio("weather", 1.5)))
    assert list(dictionary.vocabulary.own_words()) == ["wethr"]
    other.set_grammar(Grammar.from_phrases([WEATHER.replace("weather", "wethr")]))
    assert "wethr" in text_of(other.feed(audio("weather", 1.5)))
