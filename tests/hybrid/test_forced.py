import numpy as np
import pytest
from support import STORY, audio

from streamrec.hybrid.acoustic.pipeline import score_recording
from streamrec.hybrid.alignment import align_scores
from streamrec.hybrid.search.forced import align_utterance
from streamrec.hybrid.search.transcript import transcript_graph


@pytest.mark.parametrize("cut", [slice(None), slice(12, -14)], ids=["with silence", "without"])
def test_the_compiled_graph_aligns_as_the_plain_one(model, cut):
    words, scores = STORY.split(), score_recording(model.network, audio("story"))[cut]
    sounds = {word: model.pronouncer.pronounce(word) for word in words}
    graph, biased = transcript_graph([sounds[word] for word in words], model.hmm.phones), scores + model.state_bias
    tied = model.states.tied[graph.context].astype(np.int32)
    states, wanted = tied[graph.align(biased, tied, 800.0)[0]], align_scores(model, words, [scores])
    cost = (biased.max(axis=1) - biased[np.arange(len(states)), states]).sum() * model.hmm.weights.acoustic_scale
    found = align_utterance(model.hmm, words, [sounds[word] for word in words], np.array_split(scores, 7))
    assert np.array_equal(found.states, states)
    assert found.acoustic_cost == pytest.approx(cost, rel=1e-4)
    assert [word[:3] for word in found.words] == [(w.word, round(w.start * 50), round(w.end * 50)) for w in wanted]
    phones = [(model.manifest.phones[phone], start) for _, phone, start, _ in found.phones]
    assert phones == [(phone.phone, round(phone.start * 50)) for word in wanted for phone in word.phones]
    assert align_utterance(model.hmm, words, [sounds[word] for word in words], [scores[:20]]) is None
