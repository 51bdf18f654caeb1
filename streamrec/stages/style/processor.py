"""Plugs style into a stream: chooses the model that hears each utterance, and repairs repeats and corrections."""

import weakref
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...config import Config
from ...engine.plugins import Utterance, UtteranceProcessor
from ...errors import ConfigError, ModelError
from ...events import Event, Final, Style
from ...hybrid.acoustic.profile import Profile
from ...hybrid.buffer import ScoreBuffer
from ...hybrid.model import Model
from ...hybrid.search.search import PathWord, SearchResult
from ...util.arrays import Floats
from ...whisper.quality import Choice, speaks
from ..rescoring.second_opinion import Adjustment, SecondOpinion, whisper_costs
from ..rescoring.sizes import closest
from ..rescoring.take import Costs, reranked, sentences_of, spoken_frames, with_words
from .history import LONGEST_SOUND_FRAMES, History
from .lessons import keep_lesson
from .model import HYPER, StyleModel, style_model
from .partial import partial_correction
from .repair import CANDIDATES, DOUBT, Repair, against_rivals
from .selection import ModelSelector
from .turn import Turn

_NAMES = ("normal", "hyper")
_EXPECTED_SPEECH = 12.0
"""In nats. When the client expects a repeat, silence must fit so much better than any sentence."""
_CORRECTION_FRAMES = 1500
"""Unless the client expects it, a partial correction must come within 30 s."""


def hyper_adapter(model: Model, style: StyleModel, profile: Profile | None) -> Floats:
    shared = style.arrays.adapter.reshape(model.network.adapter_shape)
    if profile and profile.fits(model.network):
        return shared + np.array(profile.hyper_adapter or profile.adapter, np.float32)
    return shared


class StyleProcessor(UtteranceProcessor):
    """It must come before the second opinion, which it calls itself on the turns that need more."""

    sentences_wanted = CANDIDATES

    def __init__(
        self,
        model: Model,
        config: Config,
        profile: Profile | None,
        choice: Choice | None = None,
        opinion: SecondOpinion | None = None,
    ) -> None:
        if config.style.learn and not config.profile:
            raise ConfigError("style.learn keeps repairs for a speaker profile. Name one with --profile.")
        if (style := style_model(model)) is None and config.style.mode == "hyper":
            raise ModelError(f"{model.path} has no hyperarticulated model. Train it with [style] in its recipe.")
        self.settings, self._config, self.choice, self._opinion = config, config.style, choice, opinion
        self._is_english, self.history = speaks(model.manifest.languages, "en"), History()
        self._learner = config.profile if config.style.learn else None
        self._selector: ModelSelector | None = None
        """Repairs work without it, as for a model of letters."""
        if style:
            adapter = hyper_adapter(model, style, profile)
            self._selector = ModelSelector(model, style, config.style, adapter, self.history)
        self._has_lead_in = False
        self._last_words_at: tuple[weakref.ref[ScoreBuffer], int] | None = None

    def start(self, utterance: Utterance) -> None:
        self.turn, self._has_ended = Turn(utterance, float(self._config.mode == "hyper")), False
        if self._selector:
            self._selector.start(utterance.buffer, self.turn.track)

    def review(self, utterance: Utterance, words: Sequence[PathWord], is_over: bool) -> bool:
        if self._selector is None:
            return False
        has_changed = self._selector.review(utterance, words, is_over)
        if self._config.mode == "auto" and self._selector.judgement:
            self.turn.chance_of_hyper = self._selector.judgement.probability
        return has_changed

    def rerank(self, utterance: Utterance, result: SearchResult, committed: int) -> SearchResult:
        if not utterance.buffer.blocks:
            return result
        turn, history, context = self.turn, self.history, utterance.context
        turn.found, self._has_ended = result, True
        if corrected := self._corrected(utterance, result):
            return corrected
        if history.repeated and context.grammar:
            result = turn.found = with_words(utterance, result, _EXPECTED_SPEECH)
        prefix = tuple(word.word for word in result.words[:committed])
        own = {words: cost for words, cost in sentences_of(result).items() if words[:committed] == prefix}
        if result.words and own and (earlier := history.repeated or history.last):
            repair = Repair(self._config, context, earlier, history.wrong, DOUBT * turn.chance_of_hyper)
            shared = None if history.repeated else repair.shared_sentence(own)
            if history.repeated or shared:
                turn.earlier, parts = earlier, utterance.buffer.parts()
                repair.stressed = turn.find_stress(result.words) if self._config.stress else None
                costs = repair.combined(repair.widened(own, parts) if result.complete else own)
                result = reranked(context, parts, result, costs) if costs or not committed else result
                result = self._heard_closely(utterance, result, repair)
                words = tuple(word.word for word in result.words)
                turn.revised = words if history.repeated or words == shared else ()
                return result
        return self._heard_closely(utterance, result, None) if turn.chance_of_hyper > 0.5 else result

    def _corrected(self, utterance: Utterance, result: SearchResult) -> SearchResult | None:
        """The earlier command with a part replaced, if this turn is a partial correction."""
        turn, history, (context, buffer) = self.turn, self.history, utterance
        is_told, has_lead_in, self._has_lead_in = history.state == "correction", self._has_lead_in, False
        earlier = history.repeated if is_told else history.last_with_words
        if not (self._config.partial and context.grammar and earlier) or history.state == "repeat":
            return None
        last, span = self._last_words_at, spoken_frames(utterance, result)
        is_late = last is not None and last[0]() is buffer and buffer.offset - last[1] > _CORRECTION_FRAMES
        if (not is_told and (is_late or earlier.is_confirmed)) or span.stop - span.start > LONGEST_SOUND_FRAMES:
            return None
        repair = Repair(self._config, context, earlier, history.wrong)
        found = partial_correction(utterance, result, repair, self._is_english, is_told or has_lead_in, self._consult)
        if found is None:
            turn.quality = None
            return None
        turn.earlier, turn.is_partial, self._has_lead_in = earlier, True, found.is_lead_in
        turn.replaced, turn.revised = found.replaced, tuple(word.word for word in found.result.words)
        return found.result

    def _consult(self, utterance: Utterance, result: SearchResult, adjust: Adjustment) -> SearchResult:
        """The second opinion with more than the usual care."""
        if not (self._opinion and self.choice and utterance.context.grammar):
            return result
        scrutiny = closest(self.choice, self._config.largest)
        if self.is_constraining and utterance is self.turn.utterance:  # A command is expected, however badly it fits.
            scrutiny = scrutiny._replace(hopeless=0.0)
        result = self._opinion.consult(utterance, result, scrutiny, adjust)
        self.turn.quality = None if result.quality == "basic" else result.quality
        return result

    def _heard_closely(self, utterance: Utterance, result: SearchResult, repair: Repair | None) -> SearchResult:
        known = sentences_of(result)

        def with_earlier_take(costs: Costs) -> Costs:
            if repair is None or self._opinion is None or self.choice is None:
                return costs
            # The hybrid's sentences have had their penalties. Those that Whisper has added get them now.
            added = repair.penalties([*known, *costs], next(iter(known))) | dict.fromkeys(known, 0.0)
            costs = {words: cost + added[words] for words, cost in costs.items() if words in added}
            if not self._config.combine or repair.earlier.samples is None or len(costs) < 2:
                return costs
            whisper = closest(self.choice, self._config.largest).whisper
            heard = self._opinion.scorer(utterance.context, repair.earlier.samples, whisper).score(costs)
            before = against_rivals(whisper_costs(heard), repair.earlier.words)
            return {words: cost + before[words] for words, cost in costs.items()}

        return self._consult(utterance, result, with_earlier_take)

    def events(self, number: int) -> list[Event]:
        turn, selector, earlier = self.turn, self._selector, self.history.repeated or self.turn.earlier
        quality = turn.quality or (self._opinion.heard_by if self._opinion else None)
        has_ended, self._has_ended = self._has_ended, False
        if not (selector and selector.take_news()) and not (has_ended and (turn.earlier or (selector and quality))):
            return []
        chance, evidence = selector.judgement if selector and selector.judgement else (0.0, {})
        is_correction = turn.is_partial or self.history.state == "correction"
        cause = "correction" if is_correction else "repeat" if earlier else "hyper"
        usual = self.choice.quality if self.choice and turn.utterance.context.grammar is None else "basic"
        style = Style(
            number,
            _NAMES[chance > 0.5],
            round(chance, 4),
            _NAMES[selector is not None and selector.scores.chosen == HYPER],
            {name: round(value, 3) for name, value in evidence.items()},
            earlier.number if earlier else None,
            quality=quality or usual,
            reason=cause if turn.quality else "close_call" if quality else None,
            revised=" ".join(turn.revised) if turn.revised and earlier and turn.revised != earlier.words else None,
            replaced=" ".join(turn.replaced) or None,
        )
        return [style]

    def close(self, utterance: Utterance, final: Final) -> Final:
        selector, buffer = self._selector, utterance.buffer
        if final.words:
            self._last_words_at = weakref.ref(buffer), buffer.offset
            if selector:
                selector.learn()

        def scores(first: int, end: int) -> list[Floats]:
            if selector:
                return selector.posteriors(selector.scores.chosen, buffer, first, end)
            return buffer.between([block.states for block in buffer.blocks], first, end)

        self.history.add(self.turn.remembered(final, self.banned, scores, bool(self._learner or self.choice)))
        self._follow_history()
        judgement = selector.judgement if selector else None
        return replace(final, style=_NAMES[judgement.probability > 0.5]) if judgement else final

    def set_dialogue(self, state: str, utterance: int | None) -> bool:
        turn = self.history.set_state(state, utterance)
        self._follow_history()
        if state == "confirmed" and turn and not turn.is_confirmed:
            if self._learner and turn.repeat_of is not None and turn.samples is not None:
                keep_lesson(self._learner, turn.samples, " ".join(turn.words))
            turn.is_confirmed = True
        return True

    def _follow_history(self) -> None:
        self.banned, self.is_constraining = self.history.wrong, self.history.repeated is not None
