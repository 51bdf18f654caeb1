"""Beam search over Whisper's tokens, with a guard against loops."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .model import Passes, Whisper
from .spec import FRAME_SECONDS
from .window import Candidate, TokenNode, Window

_EDGE_FRAMES = 4
"""While audio is still coming, a token that is heard this near its end is not trusted."""
_TOKEN_REWARD = 0.3
"""In nats. Without it, the path that leaves words out is the likelier."""
_MOST_TOKENS_A_SECOND, _SPARE_TOKENS = 32, 12
_LONGEST_LOOP = 24
_SHORTEST_TOKEN_FRAMES, _LOOP_SLACK_FRAMES = 4, 20
_REWIND_FRAMES, _REWIND_TOKENS = 50, 4
_STALL_FRAMES, _STALL_WORDS = 8, 6


class Beam(NamedTuple):
    width: int
    margin: float
    """In nats. Most tokens have no rival this near, so the search is mostly as cheap as a greedy one."""
    is_distinct: bool = False
    """Whether to drop paths that differ from a better one only in capitals and punctuation."""


@dataclass(frozen=True)
class Path:
    tokens: tuple[int, ...]
    nodes: tuple[TokenNode, ...]
    """The node that predicted each token, and then the last token's own node."""
    score: float
    log_probability: float
    is_cut: bool = False
    """True when a loop was cut off after these tokens."""


Option = tuple[float, Path, Candidate]


def search(window: Window, root: TokenNode, beam: Beam, is_final: bool, reached: int = 0) -> Passes[list[Path]]:
    """The best continuations of `root`, whose words have `reached` this frame. Best first, and at least one."""
    whisper, alive, ended, cut = window.whisper, [Path((), (root,), 0.0, 0.0)], list[Path](), list[Path]()
    budget = _SPARE_TOKENS + _MOST_TOKENS_A_SECOND * window.audio_frames * FRAME_SECONDS
    most, edge = min(budget, whisper.spec.positions - 1 - root.position), window.audio_frames - _EDGE_FRAMES
    while alive:
        options: list[Option] = []
        for path in alive:
            if (sound := _sound_length(window, path, reached)) < len(path.tokens) or len(path.tokens) >= most:
                cut.append(Path(path.tokens[:sound], path.nodes[: sound + 1], path.score, path.log_probability, True))
            elif not is_final and path.nodes[-1].peak >= edge:
                ended.append(path)
            else:
                options += [(path.score + c.log_probability + c.bonus, path, c) for c in path.nodes[-1].candidates]
        options.sort(key=lambda option: -option[0])
        floor = max([score for score, *_ in options[:1]] + [path.score for path in ended], default=0) - beam.margin
        going_on = []
        for score, path, candidate in itertools.islice(
            _distinct(whisper, options) if beam.is_distinct else options, beam.width
        ):
            if score < floor:
                break
            if candidate.token == whisper.end_of_text:
                ended.append(Path(path.tokens, path.nodes, score, path.log_probability + candidate.log_probability))
            else:
                going_on.append((score + _TOKEN_REWARD, path, candidate))
        nodes = yield from window.extend([(path.nodes[-1], candidate.token) for _, path, candidate in going_on])
        alive = [
            Path((*path.tokens, c.token), (*path.nodes, node), score, path.log_probability + c.log_probability)
            for (score, path, c), node in zip(going_on, nodes, strict=True)
        ]
    return sorted(ended, key=lambda path: -path.score) or cut[:1]


def _distinct(whisper: Whisper, options: Iterable[Option]) -> Iterator[Option]:
    seen = set()
    for option in options:
        _, path, (token, _, _) = option
        said = whisper.tokens.text(filter(whisper.tokens.is_said, (*path.tokens, token))).lower()
        if (key := (said, token == whisper.end_of_text, whisper.tokens.is_said(token))) not in seen:
            seen.add(key)
            yield option


def _sound_length(window: Window, path: Path, reached: int) -> int:
    """How many tokens come before a loop, if the path has just shown one, and else all.

    Words that are really said again take time, so the attention moves on with them. In a loop it stays or goes back.
    """
    whisper, tokens, count = window.whisper, path.tokens, len(path.tokens)
    peaks = [node.peak for node in path.nodes[:count]]
    for period in range(1, min(count // 2, _LONGEST_LOOP) + 1):
        start = count - period
        while start >= period and tokens[start - period : start] == tokens[-period:]:
            start -= period
        if (repeated := count - start - period) and (
            repeated * _SHORTEST_TOKEN_FRAMES
            > max(peaks[-period:]) - max(peaks[start : start + period]) + _LOOP_SLACK_FRAMES
        ):
            return start + period
    if window.translates:  # Its words need not follow the order of the speech.
        return count
    words = [index for index, token in enumerate(tokens) if whisper.tokens.piece(token)[:1] == b" "][-_STALL_WORDS:]
    if len(words) == _STALL_WORDS and max(peaks[words[0] :]) - min(peaks[words[0] :]) < _STALL_FRAMES:
        return words[0]
    # One token's attention is unreliable, so progress needs two in a row.
    behind = max([reached, *map(min, itertools.pairwise(peaks))]) - _REWIND_FRAMES
    if count < _REWIND_TOKENS or max(peaks[-_REWIND_TOKENS:]) >= behind:
        return count
    sound = count - _REWIND_TOKENS
    sound = next((index for index in range(max(sound - 2, 0), sound) if peaks[index] < behind), sound)
    # The first words of the repeat still attend to where the speech ended.
    while sound > 1 and peaks[sound - 1] - peaks[sound - 2] <= _SHORTEST_TOKEN_FRAMES:
        sound -= 1
    return sound
