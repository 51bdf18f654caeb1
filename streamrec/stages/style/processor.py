"""Plugs style into a stream: chooses each utterance's acoustic model, and repairs repeats and corrections."""

import math
import weakref
from collections.abc import Sequence

import numpy as np

from ...contracts.endpointer import Progress
from ...contracts.family import Family
from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import FRAME_SECONDS, Timeline
from ...contracts.utterance import DecodedWord, Hypothesis, Result, Sentence, Utterance
from ...errors import ConfigError, ModelError
from ...events import Event, Style
from ...hybrid.acoustic.profile import Profile
from ...hybrid.buffer import ScoreBuffer
from ...hybrid.model import Model
from ...hybrid.processors import Decoding, SearchProcessor
from ...hybrid.search.search import PathWord, SearchResult
from ...text.grammar.calls import OPEN_END_COST
from ...text.writing import speaks
from ...util.arrays import Floats
from ..rescoring.costs import Costs, reranked, sentences_of, spoken_frames, with_words
from ..rescoring.second_opinion import Adjustment, SecondOpinion, whisper_costs, widest_rescoring_options
from .combination import after_committed
from .corrections import (
    Corrected,
    announces_correction,
    corrected,
    may_be_partial,
    noticed,
    replaced_words,
    transcripts,
)
from .dictation import in_frames, repaired
from .history import LONGEST_SOUND_FRAMES, History, PastTake, Written, written_words
from .lessons import keep_lesson
from .model import HYPER, StyleModel, style_model
from .partial import partial_correction, wait_after_correction
from .repair import CANDIDATES, DOUBT, Repair, against_rivals
from .selection import SURE, ModelSelector
from .splices import Splicer, is_lead_in
from .take import Take

_NAMES = ("normal", "hyper")
_EXPECTED_SPEECH = 12.0
"""In nats. When the client expects a repeat, silence must beat every sentence by this margin."""
_CORRECTION_FRAMES = 1500
"""Unless the client expects it, a partial correction must come within 30 s."""


def hyper_adapter(model: Model, style: StyleModel, profile: Profile | None) -> Floats:
    shared = style.arrays.adapter.reshape(model.network.adapter_shape)
    if profile and profile.fits(model.network):
        return shared + np.array(profile.hyper_adapter or profile.adapter, np.float32)
    return shared


class StyleStage(Stage, SearchProcessor):
    """Must precede the `SecondOpinion` stage, which it calls with wider options on effortful or repeated takes."""

    sentences_wanted = CANDIDATES

    def __init__(
        self, stream: StreamState, model: Model, profile: Profile | None, opinion: SecondOpinion | None
    ) -> None:
        super().__init__(stream)
        config = stream.config
        if config.style.learn and not config.profile:
            raise ConfigError("style.learn keeps repairs for a speaker profile. Name one with --profile.")
        if (style := style_model(model)) is None and config.style.mode == "hyper":
            raise ModelError(f"{model.path} has no hyperarticulated model. Train it with [style] in its recipe.")
        self._config, self._opinion = config.style, opinion
        self._is_english, self.history = speaks(model.manifest.languages, "en"), History()
        self._learner = config.profile if config.style.learn else None
        self._selector: ModelSelector | None = None
        """None for a model without style, like one of letters. Repairs still work."""
        if style:
            adapter = hyper_adapter(model, style, profile)
            self._selector = ModelSelector(model, style, config.style, adapter, self.history)
        self._splicer, self._has_lead_in = model.part(Splicer), False
        self._lead_in: Sentence = ()
        """The dictated words, like "not fifty", that the fragment of a correction will follow."""
        self._last_words_at: tuple[weakref.ref[ScoreBuffer], int] | None = None
        self._suspended: dict[int, tuple[PastTake, list[Event], dict[str, str]]] = {}

    def start(self, utterance: Decoding) -> None:
        self.take, self._has_ended = Take(utterance, float(self._config.mode == "hyper")), False
        self._wait: float | None = None
        """How much longer than after a command this pause must last, if it follows a correction."""
        if self._selector:
            self._selector.start(utterance.buffer, self.take.track)

    def review(self, utterance: Decoding, words: Sequence[PathWord], is_over: bool) -> bool:
        if self._selector is None:
            return False
        has_changed = self._selector.review(utterance, words, is_over)
        if self._config.mode == "auto" and self._selector.judgement:
            self.take.chance_of_hyper = self._selector.judgement.probability
        return has_changed

    def rerank(self, utterance: Decoding, result: SearchResult, committed: int) -> SearchResult:
        if not utterance.buffer.blocks:
            return result
        take, history, context = self.take, self.history, utterance.context
        take.found, self._has_ended = result, True
        if spliced := self._corrected(utterance, result):
            return spliced
        if not context.grammar and self._is_fragment([DecodedWord(word.word, 0, 0, 0) for word in result.words]):
            return result  # The earlier take has other words.
        if history.repeated and context.grammar:
            result = take.found = with_words(utterance, result, _EXPECTED_SPEECH)
        prefix = tuple(word.word for word in result.words[:committed])
        own = {words: cost for words, cost in sentences_of(result).items() if words[:committed] == prefix}
        if result.words and own and (earlier := history.repeated or history.last):
            repair = Repair(self._config, context, earlier, history.wrong, DOUBT * take.chance_of_hyper)
            shared = None if history.repeated else repair.shared_sentence(own)
            if history.repeated or shared:
                take.earlier, parts = earlier, utterance.buffer.parts()
                repair.stressed = take.find_stress(result.words) if self._config.stress else None
                costs = repair.combined(repair.widened(own, parts) if result.complete else own)
                result = reranked(context, parts, result, costs) if costs or not committed else result
                result = self._heard_closely(utterance, result, repair)
                words = tuple(word.word for word in result.words)
                take.revised = words if history.repeated or words == shared else ()
                return result
        return self._heard_closely(utterance, result, None) if take.chance_of_hyper > 0.5 else result

    def _correctable(self) -> PastTake | None:
        """The take that a partial correction would refer to now."""
        history, last, buffer = self.history, self._last_words_at, self.take.utterance.buffer
        if not self._config.partial or history.state == "repeat":
            return None
        is_late = last is not None and last[0]() is buffer and buffer.offset - last[1] > _CORRECTION_FRAMES
        earlier = history.last_with_words
        return history.repeated or (None if is_late or not earlier or earlier.is_confirmed else earlier)

    def _is_fragment(self, words: Sequence[DecodedWord]) -> bool:
        """Whether these dictated words may be the partial correction that the client has announced."""
        earlier = self._correctable() if self.is_constraining and self._is_english and words else None
        return earlier is not None and may_be_partial(self._splicer, earlier, words)

    def progress(self, utterance: Decoding, progress: Progress, silence: float) -> Progress:
        """A correction is no sentence of the grammar, so the search would wait for the rest of one."""
        rules = self.stream.config.endpoint.grammar
        if not progress.has_grammar or silence < min((rule.silence for rule in rules), default=math.inf) - 1e-6:
            self._wait = None
            return progress
        if self._wait is None:  # Once in each pause.
            self._wait, is_open = math.inf, progress.final_cost > OPEN_END_COST or progress.silence < silence
            if is_open and progress.length < LONGEST_SOUND_FRAMES * FRAME_SECONDS and (earlier := self._correctable()):
                repair = Repair(self._config, utterance.context, earlier, self.history.wrong)
                is_expected = self.history.state == "correction" or self._has_lead_in
                self._wait = wait_after_correction(utterance, repair, self._is_english, is_expected)
        if silence < self._wait:
            return progress
        return progress._replace(silence=silence - self._wait, final_cost=0.0)

    def _corrected(self, utterance: Decoding, result: SearchResult) -> SearchResult | None:
        """The earlier command with a part replaced, if this take is a partial correction."""
        take, history, context = self.take, self.history, utterance.context
        is_told, has_lead_in, self._has_lead_in = history.state == "correction", self._has_lead_in, False
        if not (context.grammar and (earlier := self._correctable())):
            return None
        if (span := spoken_frames(utterance, result)).stop - span.start > LONGEST_SOUND_FRAMES:
            return None
        repair = Repair(self._config, context, earlier, history.wrong)
        found = partial_correction(utterance, result, repair, self._is_english, is_told or has_lead_in, self._consult)
        if found is None:
            take.quality = None
            return None
        take.earlier, take.is_partial, self._has_lead_in = earlier, True, found.is_lead_in
        take.replaced, take.revised = found.replaced, tuple(word.word for word in found.result.words)
        return found.result

    def _consult(self, utterance: Decoding, result: SearchResult, adjust: Adjustment) -> SearchResult:
        """Rescore with the largest Whisper and the widest options."""
        if not (self._opinion and utterance.context.grammar):
            return result
        options = widest_rescoring_options(self._largest(self._opinion.usual.family))
        if self.is_constraining and utterance is self.take.utterance:  # A command is expected, however badly it fits.
            options = options._replace(hopeless=0.0)
        result = self._opinion.consult(utterance, result, options, adjust)
        self.take.quality = None if result.quality == "basic" else result.quality
        return result

    def _heard_closely(self, utterance: Decoding, result: SearchResult, repair: Repair | None) -> SearchResult:
        known = sentences_of(result)

        def with_earlier_take(costs: Costs) -> Costs:
            if repair is None or self._opinion is None:
                return costs
            # The hybrid's sentences have had their penalties. Those that Whisper has added get them now.
            added = repair.penalties([*known, *costs], next(iter(known))) | dict.fromkeys(known, 0.0)
            costs = {words: cost + added[words] for words, cost in costs.items() if words in added}
            if not self._config.combine or repair.earlier.samples is None or len(costs) < 2:
                return costs
            family = self._largest(self._opinion.usual.family)
            heard = self._opinion.scorer(utterance.context, repair.earlier.samples, family).score(costs)
            before = against_rivals(whisper_costs(heard), repair.earlier.words)
            return {words: cost + before[words] for words, cost in costs.items()}

        return self._consult(utterance, result, with_earlier_take)

    def events(self, number: int) -> list[Event]:
        take, selector, earlier = self.take, self._selector, self.history.repeated or self.take.earlier
        quality = take.quality or (self._opinion.heard_by if self._opinion else None)
        has_ended, self._has_ended = self._has_ended, False
        if not (selector and selector.take_news()) and not (has_ended and (take.earlier or (selector and quality))):
            return []
        chance, evidence = selector.judgement if selector and selector.judgement else (0.0, {})
        is_correction = take.is_partial or self.history.state == "correction"
        cause = "correction" if is_correction else "repeat" if earlier else "hyper"
        family = self.stream.family
        usual = family.quality if family and take.utterance.context.grammar is None else "basic"
        style = Style(
            number,
            _NAMES[chance > 0.5],
            round(chance, 4),
            _NAMES[selector is not None and selector.scores.chosen == HYPER],
            {name: round(value, 3) for name, value in evidence.items()},
            earlier.number if earlier else None,
            quality=quality or usual,
            reason=cause if take.quality else "close_call" if quality else None,
            revised=" ".join(take.revised) if take.revised and earlier and take.revised != earlier.words else None,
            replaced=" ".join(take.replaced) or None,
        )
        return [style]

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis | None:
        """A decoder's words stay uncommitted while a repair may still change them."""
        family, (context, buffer) = self.stream.family, self.take.utterance
        if family is None or context.grammar:
            return hypothesis
        is_short = self.stream.timeline.judged - buffer.time(0) < (LONGEST_SOUND_FRAMES + 0.5) * FRAME_SECONDS
        awaits_larger = self.take.chance_of_hyper > SURE and is_short and self._largest(family) is not family
        if not (self.is_constraining or awaits_larger):
            return hypothesis
        if tuple(word.word for word in hypothesis.words) in self.banned:
            return None
        return Hypothesis([w._replace(stability=min(w.stability, 0.99)) for w in hypothesis.words], shown.committed)

    def suspend(self, number: int, draft: Result) -> None:
        """Remember the take by the hybrid's words until Whisper's arrive, as the next take is compared with it."""
        self.take.revised = self.take.replaced = ()
        events, fields = self.events(number), self._fields()
        self._suspended[number] = self._remember(number, draft.words), events, fields

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        result = utterance.result
        if utterance.number in self._suspended:
            past, events, fields = self._suspended.pop(utterance.number)
            past.words, past.written = tuple(word.word for word in result.words), written_words(result.words)
        else:
            if not utterance.has_grammar:
                result = self._dictated(utterance)
            events, fields = self.events(utterance.number), self._fields()
            self._remember(utterance.number, result.words)
        fields, events = {**utterance.fields, **fields}, [*utterance.events, *events]
        return utterance._replace(result=result, fields=fields, events=tuple(events))

    def _dictated(self, utterance: Utterance) -> Result:
        take, result, family, is_told = self.take, utterance.result, self.stream.family, self.is_constraining
        if utterance.is_dictated:
            take.revised = take.replaced = ()  # They referred to the hybrid's words.
        is_whole = bool(result.words) and utterance.cause != "length"
        earlier = self._correctable() if is_whole and self._is_english and speaks(["en"], result.language) else None
        if earlier and is_told and not utterance.committed and (found := self._spliced(utterance, earlier)):
            take.earlier, take.is_partial, take.replaced = earlier, True, found.replaced
            take.revised = tuple(word.word for word in found.result.words)
            return found.result
        if family and utterance.is_dictated:
            # An expected answer has been chosen by both recognizers already.
            if is_whole and (take.earlier or take.chance_of_hyper > 0.5) and not self.stream.config.expect:
                again = repaired(self.stream, self._largest(family), take, self.history, result)
                result = after_committed(result, again, utterance.committed)
            take.dictated = in_frames(result.words, take.utterance.buffer.time(0))
        if earlier and not is_told and (splice := noticed(self._splicer, earlier, result.words)):
            take.earlier, take.revised = earlier, splice.sentence
            take.replaced = replaced_words(earlier.words, splice.sentence)
        return result

    def _spliced(self, utterance: Utterance, earlier: PastTake) -> Corrected | None:
        """What a correction that the client has announced makes of the earlier sentence, if it is a partial one."""
        take, result, family = self.take, utterance.result, self.stream.family
        lead_in, self._lead_in = self._lead_in, ()
        if announces_correction(said := (*lead_in, *(word.word for word in result.words)), earlier.words):
            self._lead_in = said
            return Corrected(result._replace(words=()), ())
        if take.found is None or not self._is_fragment([*(DecodedWord(w, 0, 0, 0) for w in lead_in), *result.words]):
            return None
        costs, span = {written_words(result.words): 0.0}, spoken_frames(take.utterance, take.found)
        if not utterance.is_dictated:
            rivals = sentences_of(take.found).items()
            costs = {tuple(Written(word, (word,)) for word in words): 1 + cost for words, cost in rivals} | costs
        elif family and family.can_score and span.stop - span.start <= LONGEST_SOUND_FRAMES:
            family, samples = self._largest(family), take.utterance.buffer.audio(span.start, span.stop)
            costs, take.quality = transcripts(result, family.scorer(samples, "en", lambda word: ())), family.quality
        costs = {(*(Written(word, (word,)) for word in lead_in), *text): cost for text, cost in costs.items()}
        return corrected(self._splicer, earlier, self.history.wrong, result, costs)

    def _largest(self, family: Family) -> Family:
        return family.largest() if self._config.largest else family

    def _fields(self) -> dict[str, str]:
        judgement = self._selector.judgement if self._selector else None
        return {"style": _NAMES[judgement.probability > 0.5]} if judgement else {}

    def _remember(self, number: int, words: Sequence[DecodedWord]) -> PastTake:
        selector, buffer = self._selector, self.take.utterance.buffer
        if words:
            self._last_words_at = weakref.ref(buffer), buffer.offset
            if selector:
                selector.learn()

        def scores(first: int, end: int) -> list[Floats]:
            if selector:
                return selector.posteriors(selector.scores.chosen, buffer, first, end)
            return buffer.between([block.states for block in buffer.blocks], first, end)

        past = self.take.remembered(number, words, self.banned, scores, bool(self._learner or self.stream.family))
        past.is_lead_in = not self.take.utterance.context.grammar and is_lead_in(past.words)
        self.history.add(past)
        self._follow_history()
        return past

    def set_dialogue(self, state: str, utterance: int | None) -> bool:
        take, self._lead_in = self.history.set_state(state, utterance), ()
        self._follow_history()
        if state == "confirmed" and take and not take.is_confirmed:
            if self._learner and take.repeat_of is not None and take.samples is not None:
                keep_lesson(self._learner, take.samples, " ".join(take.words))
            take.is_confirmed = True
        return True

    def _follow_history(self) -> None:
        self.banned, self.is_constraining = self.history.wrong, self.history.repeated is not None
