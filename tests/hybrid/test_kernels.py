"""The compiled searches against plain references, on tiny models where every sentence can be tried."""

import itertools

import numpy as np
import pytest

from streamrec._kernels.beam import BeamSearch, SearchGraph, WordLists
from streamrec.hybrid.search.transcript import transcript_graph
from streamrec.text.lexicon.lexicon import Lexicon
from streamrec.text.lm.estimate import estimate
from streamrec.text.wordgraph import GraphBuilder

PHONES, STATES = 4, 30
SOUNDS = {"a": [(1, 2)], "b": [(1, 2, 3), (2, 3)], "c": [(3,)], "d": [(1, 2)]}
LEXICON = Lexicon.build(SOUNDS)


def plain_viterbi(graph, scores):
    best = graph.entry + scores[0]
    for row in scores[1:]:
        moved = best.copy()
        for state in range(len(best)):
            for target in graph.arc_target[graph.first_arc[state] : graph.first_arc[state + 1]]:
                moved[target] = max(moved[target], best[state])
        best = moved + row
    return (best + graph.exit).max()


def world(seed):
    random = np.random.default_rng(seed)
    tied = random.integers(1, STATES, (2, PHONES, PHONES, 2)).astype(np.int16)
    tied[:, 0, :, 0] = tied[:, :, 0, 1] = 0
    scores = random.normal(0, 3, (12, STATES)).astype("f")
    scores[[0, -1], 1:] = -90
    tokens = np.r_[0, random.choice([0, 2, 3, 4, 5], 60), 0].astype(np.int32)
    return tied.ravel(), scores - scores.max(axis=1, keepdims=True), estimate(tokens, len(LEXICON), 3).pack()


def acoustic_cost(words, tied, scores):
    graph = transcript_graph([SOUNDS[word] for word in words], PHONES)
    found = graph.align(scores, tied[graph.context].astype(np.int32), 1e9)
    return -found[1] if found else np.inf


def search(grammar, tied, scores, ngrams, entry_costs=None):
    graph = SearchGraph(WordLists(ngrams, LEXICON, 0), grammar, grammar.labels(LEXICON), tied, PHONES)
    decoder = BeamSearch(graph, np.zeros(STATES, "f"), 1, 0, 80, 80, 80, 100_000, 1 << 20)
    decoder.advance(scores, entry_costs)
    spellings = [*(LEXICON[number] for number in range(len(LEXICON))), *grammar.words]
    found = [(cost, tuple(spellings[n] for n in words)) for cost, words in decoder.conclude(7, 1e9, False)[2] if words]
    return [words for _, words in found[:5]], [cost - found[0][0] for cost, _ in found[:5]]


def assert_same_ranking(found, costs, count=5):
    words, cost_deltas = found
    best = sorted(costs.values())[:count]
    assert [costs[sentence] for sentence in words] == pytest.approx(best, abs=1e-3)
    assert cost_deltas == pytest.approx(np.array(best) - best[0], abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_alignment_finds_the_best_path(seed):
    tied, scores, _ = world(seed)
    graph = transcript_graph([SOUNDS["b"], SOUNDS["c"]], PHONES)
    columns = tied[graph.context].astype(np.int32)
    path, score = graph.align(scores, columns, 1e9)
    assert score == pytest.approx(plain_viterbi(graph, scores[:, columns]), abs=1e-3)
    assert score == pytest.approx(scores[np.arange(len(path)), columns[path]].sum(), abs=1e-3)


@pytest.mark.parametrize(("seed", "exact_ranks"), enumerate([3, 5, 2, 5, 5, 5, 5, 2]))
def test_dictation_ranks_sentences_as_trying_them_all_does(seed, exact_ranks):
    """All five best are exact, except in the three worlds where a path that is dropped holds one of them.

    Where two paths with the same words meet, the worse one's alternatives go with it. Keeping them would add a record
    for each way of timing the same words, and the n-best search would wade through all those duplicates.
    """
    tied, scores, ngrams = world(seed)
    exact = ngrams.unpack()

    def cheapest(history, rest):
        """The search may back off even where an n-gram is listed, and then goes on with the shorter history."""
        if not rest:
            return -np.log(exact.probability(np.array([[*history, 0]]))[0])
        options, paid = [], 0.0
        while True:
            listed = exact.find(np.array([[*history, rest[0]]]))[0]
            if listed >= 0:
                options.append(
                    paid
                    - np.log(exact.probabilities[len(history)][listed])
                    + cheapest([*history, rest[0]][-2:], rest[1:])
                )
            if not history:
                return min(options)
            known = exact.find(np.array([history]))[0]
            paid -= np.log(exact.backoffs[len(history) - 1][known]) if known >= 0 else 0
            history = history[1:]

    costs = {
        words: acoustic_cost(words, tied, scores) + cheapest([0], [LEXICON.number(word) for word in words])
        for length in range(1, 6)
        for words in itertools.product(SOUNDS, repeat=length)
        if sum(min(map(len, SOUNDS[word])) for word in words) <= 5
    }
    builder = GraphBuilder()
    builder.add_arc(0, None, builder.new_state())
    builder.final_costs[1] = 0
    words, cost_deltas = search(builder.build(SOUNDS.get), tied, scores, ngrams)
    assert_same_ranking((words[:exact_ranks], cost_deltas[:exact_ranks]), costs, exact_ranks)
    assert all(
        cost_delta > costs[sentence] - min(costs.values()) - 1e-3
        for sentence, cost_delta in zip(words, cost_deltas, strict=True)
    )
    assert len(set(words)) == 5 and set(words) <= set(sorted(costs, key=costs.get)[:15])


@pytest.mark.parametrize("seed", range(8))
def test_a_grammar_ranks_sentences_as_trying_them_all_does(seed):
    tied, scores, ngrams = world(seed)
    builder, costs = GraphBuilder(), {}
    for number, words in enumerate([*itertools.product(SOUNDS), *itertools.product("abc", "cd")]):
        state = 0
        for word in words:
            builder.add_arc(state, word, state := builder.new_state(), number / 10)
        builder.final_costs[state] = 0.5
        costs[words] = acoustic_cost(words, tied, scores) + len(words) * number / 10 + 0.5
    assert_same_ranking(search(builder.build(SOUNDS.get), tied, scores, ngrams), costs)


def test_a_cost_of_entering_each_state_is_paid_once_for_each_visit():
    tied, scores, ngrams = world(1)
    builder, costs = GraphBuilder(), {}
    for word, (sounds, *others) in SOUNDS.items():
        if not others and word != "d":
            builder.add_arc(0, word, state := builder.new_state(), 0)
            builder.final_costs[state] = 0
            costs[word,] = acoustic_cost([word], tied, scores) + 2 * len(sounds) * 1.5
    entry_costs = np.r_[0, np.full(STATES - 1, 1.5)].astype("f")
    assert_same_ranking(search(builder.build(SOUNDS.get), tied, scores, ngrams, entry_costs), costs)


def test_trace_back_is_collected():
    tied, _, ngrams = world(0)
    builder = GraphBuilder()
    builder.add_arc(0, None, 0)
    grammar = builder.build(SOUNDS.get)
    graph = SearchGraph(WordLists(ngrams, LEXICON, 0), grammar, grammar.labels(LEXICON), tied, PHONES)
    decoder = BeamSearch(graph, np.zeros(STATES, "f"), 1, 0, 30, 30, 8, 1000, 1 << 20)
    silence = np.full((50_000, STATES), -9, "f")
    silence[:, 0] = 0
    decoder.advance(silence)
    assert decoder.records < 6000
