"""How likely Whisper finds each of a few ways to write the next words."""

from collections.abc import Sequence

import numpy as np

from ..frontend.filterbank import SAMPLE_RATE
from ..util.arrays import Floats
from .bias import Bias
from .model import Whisper
from .window import TokenNode, Window

_MOST_TOKENS = 3
"""Of each way. Later ones hardly depend on the choice."""


class Continuations(Window):
    def __init__(self, whisper: Whisper, samples: Floats) -> None:
        super().__init__(whisper, len(samples) / SAMPLE_RATE + 0.1, Bias())
        self.hear(samples)
        self._next: dict[TokenNode, Floats] = {}

    def _expect(self, node: TokenNode, logits: Floats) -> None:
        super()._expect(node, logits)
        best = node.candidates[0]  # It gives the softmax's normalizer.
        self._next[node] = logits + (best.log_probability - logits[best.token])

    def score(self, prompt: str, text: str, ways: Sequence[str], language: str) -> list[float]:
        whisper, encode = self.whisper, self.whisper.tokens.encode
        *prefix, last = encode(f" {text}")[-whisper.spec.positions // 4 :]
        earlier = encode(f" {prompt}")[-whisper.spec.positions // 8 :] if prompt else []
        # After a prefix only a new word may follow, so its last token runs as a guess.
        root = whisper.run(self.force(earlier, language, prefix, [last])).children[last]
        tokens = [encode(way)[: _MOST_TOKENS + (way[0] != " ")] for way in ways]
        nodes, totals = [root] * len(ways), np.zeros(len(ways))
        for depth in range(max(map(len, tokens))):
            going_on = [n for n, own in enumerate(tokens) if depth + 1 < len(own)]
            totals += [
                self._next[node][own[depth]] if depth < len(own) else 0 for node, own in zip(nodes, tokens, strict=True)
            ]
            whisper.run(self.extend(list(dict.fromkeys((nodes[n], tokens[n][depth]) for n in going_on))))
            for n in going_on:
                nodes[n] = nodes[n].children[tokens[n][depth]]
        return list(map(float, totals))
