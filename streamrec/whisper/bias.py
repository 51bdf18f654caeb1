"""Contextual biasing: a bonus for each token that goes on with one of the user's phrases."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..util.arrays import Array, Floats

_FIRST_TOKEN_SHARE = 0.5
"""A first token says little, and a false start misleads a narrow search."""
_LONGEST_LOOK_BACK = 12


class Node:
    __slots__ = ("children", "is_end", "total")

    def __init__(self) -> None:
        self.children: dict[int, Node] = {}
        self.total, self.is_end = 0.0, False


class Bias:
    """A prefix tree of token sequences. A path that leaves a phrase before its end gives its bonuses back."""

    def __init__(self, phrases: Iterable[tuple[Sequence[int], float]] = ()) -> None:
        """Each phrase comes with its bonus for one token, in nats."""
        self._root = Node()
        for tokens, bonus in phrases:
            node, total = self._root, 0.0
            for token in tokens:
                total += bonus * (_FIRST_TOKEN_SHARE if node is self._root and len(tokens) > 1 else 1)
                node = node.children.setdefault(token, Node())
                node.total = max(node.total, total)
            node.is_end = True

    def after(self, tokens: Sequence[int]) -> Node:
        node = self._root
        for token in tokens[-_LONGEST_LOOK_BACK:]:
            node = self.step(node, token)
        return node

    def step(self, node: Node, token: int) -> Node:
        return node.children.get(token) or self._root.children.get(token) or self._root

    def bonuses(self, node: Node, tokens: Array) -> Floats:
        if not self._root.children:
            return np.zeros(len(tokens), np.float32)
        returned = 0.0 if node.is_end else node.total
        each = [
            self.step(node, token).total - (node.total if token in node.children else returned)
            for token in tokens.tolist()
        ]
        return np.array(each, np.float32)
