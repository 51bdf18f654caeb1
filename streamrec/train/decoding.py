"""Offline decoding of the network's scores, for the stages that tune a model."""

from collections.abc import Sequence
from concurrent.futures import Executor

from ..config import Config
from ..hybrid.context import DecodingContext
from ..hybrid.model import Model
from ..hybrid.search.search import SearchResult
from ..text.grammar.grammar import Grammar
from ..text.vocabulary import Vocabulary
from ..util.arrays import Floats
from .data.development import Scored


def new_context(model: Model, grammar: Grammar | None = None) -> DecodingContext:
    return DecodingContext(model, Config(), Vocabulary(model.pronouncer, model.lexicon), grammar)


def decode(context: DecodingContext, scores: Floats) -> SearchResult:
    context.search.restart()
    context.search.advance(scores)
    return context.search.finish(2)


def dictate(model: Model, speech: Sequence[Scored], pool: Executor) -> list[SearchResult]:
    def run(first: int) -> list[SearchResult]:
        context = new_context(model)
        return [decode(context, scores) for _, scores in speech[first : first + 10]]

    return [result for results in pool.map(run, range(0, len(speech), 10)) for result in results]
