"""A stretch of audio in the encoder's cache, and the tree of tokens that the decoder has run on it."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..frontend.log_mels import log_mels, normalized
from ..util.arrays import Floats
from .backend import TokenBatch, mapped_zeros
from .bias import Bias, Node
from .model import Passes, Whisper
from .spec import FRAME_SAMPLES, FRAME_SECONDS

_REAL_PADDING_FRAMES = 15
"""This much silence is encoded after the audio, before the cached padding takes over."""
_LOUDER = 0.7
"""In bels. When the peak has risen by more, all frames are encoded again on the new scale."""
_CANDIDATES, _CANDIDATE_RANGE = 8, 12.0
_REDONE_TOKENS = 4


class Candidate(NamedTuple):
    token: int
    log_probability: float
    bonus: float
    """From the user's words."""


class TokenNode:
    """One token that the decoder has run, and what it expects next."""

    __slots__ = ("attention", "bias", "candidates", "children", "number", "parent", "peak", "position", "token")
    attention: Floats
    """The alignment heads' attention to each frame. It shows where the next token is said."""
    peak: int
    candidates: list[Candidate]
    bias: Node

    def __init__(self, number: int, parent: "TokenNode | None", token: int) -> None:
        self.number, self.parent, self.token = number, parent, token
        self.position: int = parent.position + 1 if parent else 0
        self.children: dict[int, TokenNode] = {}


class Window:
    translates = False

    def __init__(self, whisper: Whisper, most_seconds: float, bias: Bias, threads: int = 0) -> None:
        self.whisper, self._bias, self._threads = whisper, bias, threads
        self._most_frames = min(round(most_seconds / FRAME_SECONDS) + _REAL_PADDING_FRAMES, whisper.spec.frames)
        self._audio = whisper.backend.new_cache(self._most_frames)
        self._cache = self._new_token_cache(whisper.spec.positions)
        self.restart()

    def restart(self) -> None:
        """Forget the audio and the tokens."""
        self.audio_frames, self._peak, self.no_speech = 0, -np.inf, 0.0
        self._nodes: list[TokenNode] = []
        self._chain: list[int] = []

    def hear(self, samples: Floats, redone_seconds: float = np.inf) -> None:
        """Encode the window's audio so far. Of the old frames, only the last `redone_seconds` are encoded again."""
        spec, audio_frames = self.whisper.spec, min(-(-len(samples) // FRAME_SAMPLES), self._most_frames)
        frames = min(audio_frames + _REAL_PADDING_FRAMES, self._most_frames)
        start = round(max(min(self.audio_frames, audio_frames) - redone_seconds / FRAME_SECONDS, 0))
        mels = log_mels(samples, 2 * start - 2, 2 * frames + 1, spec.bands)
        if start and mels.max() > self._peak + _LOUDER:
            start, mels = 0, log_mels(samples, -2, 2 * frames + 1, spec.bands)
        if start == 0:
            self._peak = float(mels.max())
        self.whisper.encode(self._audio, normalized(mels, self._peak), start, self._threads)
        self.audio_frames = audio_frames

    def language_probabilities(self) -> dict[str, float]:
        languages = self.whisper.spec.languages
        first = self.whisper.run(self._run([(None, self.whisper.spec.special["startoftranscript"])], 1))
        logits = first[0, list(languages.values())]
        odds = np.exp(logits - logits.max())
        return dict(zip(languages, (odds / odds.sum()).tolist(), strict=True))

    def force(
        self, prompt: Sequence[int], language: str, prefix: Sequence[int], guess: Sequence[int] = (), redo: bool = False
    ) -> Passes[TokenNode]:
        """Run the text before the window, the task and the window's committed tokens. Returns the last one's node.

        Tokens that ran for earlier audio keep their keys and values, but for the last few, or with `redo` all
        but the prompt. The `guess` at what follows runs in the same pass, which spares the search a pass for each
        token on which it agrees.
        """
        whisper, special = self.whisper, self.whisper.spec.special
        lead = [special["startofprev"], *prompt] if prompt and "startofprev" in special else []
        chain = [*lead, *whisper.start_tokens(language, self.translates), *prefix]
        kept, most = 0, min(len(self._chain), len(chain) - _REDONE_TOKENS if prefix and not redo else len(lead))
        while kept < most and self._chain[kept] == chain[kept]:
            kept += 1
        del self._nodes[kept:]
        guess = guess[: max(whisper.spec.positions - len(chain), 0)]
        scored = len(guess) + (1 if prefix else len(chain) - len(lead))
        logits = yield from self._run(
            [(number - 1, token) for number, token in enumerate([*chain, *guess])][kept:], scored
        )
        if not prefix and "nospeech" in special:
            first = logits[0, : whisper.spec.tokens]
            self.no_speech = float(
                np.exp(first[special["nospeech"]] - np.logaddexp.reduce(first[first > first.max() - 20]))
            )
        self._chain, root = chain, self._nodes[len(chain) - 1]
        root.bias = self._bias.after(prefix)
        rows = logits[-len(guess) - 1 :]
        # A committed word is whole, so another word comes next.
        if prefix:
            rows[0] += whisper.word_starts(language)
        else:
            rows[0, whisper.end_of_text] = -np.inf
        self._expect(root, rows[0])
        self._root_logits = rows[0]
        self._follow(self._nodes[len(chain) :], rows[1:])
        return root

    def narrowed(self, root: TokenNode, tokens: Sequence[int]) -> TokenNode:
        """The last `force`'s node, as if only these tokens could follow it, however unlikely they are."""
        node, best, logits = copy.copy(root), root.candidates[0], self._root_logits
        node.candidates = [
            Candidate(t, best.log_probability + float(logits[t] - logits[best.token]), 0.0) for t in tokens
        ]
        return node

    def extend(self, branches: Sequence[tuple[TokenNode, int]]) -> Passes[list[TokenNode]]:
        """The node of each token after its parent, all from one pass of the decoder."""
        if missing := [(parent.number, token) for parent, token in branches if token not in parent.children]:
            logits = yield from self._run(missing, len(missing))
            self._follow(self._nodes[-len(missing) :], logits)
        return [parent.children[token] for parent, token in branches]

    def _follow(self, nodes: Sequence[TokenNode], logits: Floats) -> None:
        for node, row in zip(nodes, logits, strict=True):
            assert node.parent
            node.parent.children[node.token], node.bias = node, self._bias.step(node.parent.bias, node.token)
            self._expect(node, row)

    def _expect(self, node: TokenNode, logits: Floats) -> None:
        logits += self.whisper.suppression
        tokens = np.flatnonzero(logits >= logits.max() - _CANDIDATE_RANGE)
        likely = logits[tokens]
        likely -= likely.max()
        likely -= np.log(np.exp(likely).sum())
        bonuses = self._bias.bonuses(node.bias, tokens)
        best = np.argsort(-(likely + bonuses), kind="stable")[:_CANDIDATES]
        node.candidates = list(map(Candidate, tokens[best].tolist(), likely[best].tolist(), bonuses[best].tolist()))

    def _run(self, branches: Sequence[tuple[int | None, int]], scored: int) -> Passes[Floats]:
        """Each branch is the number of a node, which may be among the new ones, and the token that follows it."""
        whisper, nodes, first = self.whisper, self._nodes, len(self._nodes)
        for parent, token in branches:
            nodes.append(TokenNode(len(nodes), None if parent is None or parent < 0 else nodes[parent], token))
        if len(nodes) > len(self._cache):
            old, self._cache = self._cache, self._new_token_cache(2 * len(nodes))
            self._cache[:first] = old[:first]
        new, parents = nodes[first:], np.array([node.parent.number if node.parent else -1 for node in nodes], np.int32)
        embeddings = whisper.embeddings(np.array([n.token for n in new]), np.array([n.position for n in new]))
        logits = np.empty((scored, len(whisper.suppression)), np.float32)
        attention = np.zeros((len(new), self._audio.frames), np.float32)
        yield TokenBatch(self._audio, self._cache, parents, embeddings, logits, attention)
        for node, row in zip(new[-scored:], attention[-scored:], strict=True):
            node.attention, node.peak = row, int((row[:-2] + row[1:-1] + row[2:]).argmax()) + 1
        return logits

    def _new_token_cache(self, nodes: int) -> Floats:
        spec = self.whisper.spec
        return mapped_zeros((nodes, spec.decoder_layers, 2, spec.width), np.float32)
