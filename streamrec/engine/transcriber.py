"""Cuts a stream into utterances: drives the decoders from chunk to chunk, and hands their words to the emitter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config import Config
from ..contracts.decoder import LEAD_SECONDS, Decoder, Endpoint, Evidence, Hypothesis, Result
from ..events import Event, Keyword, NoInput, SpeechEnd, SpeechStart
from ..hybrid.acoustic.context import FRAME_SAMPLES, FRAME_SECONDS
from ..hybrid.acoustic.network import Scores
from ..hybrid.acoustic.pipeline import Chunk
from ..hybrid.context import DecodingContext
from ..hybrid.decoder import HybridDecoder, Rehearing
from ..hybrid.levels import frame_powers, peak, speech_level
from ..hybrid.model import Model
from ..hybrid.voice import NoInputTimer, find_endpoint, is_speech
from ..stages.commands.finder import Cause, CommandFinder
from ..stages.commands.gate import LevelGate
from ..stages.commands.keywords import KeywordMerger, Sounds, sounds_of
from ..stages.commands.spotter import Detection, Spotter
from ..stages.commands.wake import KEPT_FRAMES, Wake
from .emitter import EventEmitter
from .plugins import Plugins

_IDLE_FRAMES = 150
"""While nobody speaks, the search restarts this often, which bounds its memory."""
_OVERLAP_FRAMES = {"pause": 8, "length": 150, "end": 0}
"""After an endpoint, the next utterance is searched from this far back, in case its first word had begun there."""
_LEVEL_FRAMES, _LEAST_SPEECH_FRAMES, _CLEARANCE_FRAMES = 100, 25, 10
_CUT_FRAMES = 3
_LEAST_SPOTTED_PHONES = 7
"""Dictation finds a shorter keyword better among its own words."""


class Transcriber:
    is_broken_off = False
    """The audio will end by accident. Half a word is then left out, so that a client who resumes can send it whole."""

    def __init__(
        self,
        config: Config,
        context: DecodingContext,
        plugins: Plugins,
        model: Model,
        rehear: Rehearing | None = None,
    ) -> None:
        self._model = model
        self._config, self._delay_frames = config, model.network.geometry.delay_frames
        self._language = model.manifest.languages[0] if len(model.manifest.languages) == 1 else None
        self.next_context = context
        """What the next utterance is decoded with."""
        self.hybrid, self.second_decoder = HybridDecoder(context, plugins.processors, rehear), plugins.second_decoder
        self.emitter, self._timer = EventEmitter(config), NoInputTimer(config.no_input_seconds)
        self._decoder: Decoder[Any] = self.hybrid
        self._started_at: float | None = None
        self._finder: CommandFinder | None = None
        self._other_speech: float | None = None
        """The level of the speech before the wake phrase, or of the last utterance if a grammar rejected it."""
        self._spotter: Spotter | None = None
        self._wake, self._keywords = Wake(config.wake_seconds), KeywordMerger()
        self.gate = LevelGate(model.hmm.state_bias, config.barge_in_db)
        self._prepare_spotter()
        self.begin(0.0)

    def begin(self, time: float) -> None:
        """The next chunk starts at `time`, and does not follow on from the last."""
        self.hybrid.begin(time, self.next_context)
        self._timer.start(time)
        self._samples_given = 0
        if self.second_decoder:
            self.second_decoder.begin(time)

    def process(self, chunk: Chunk) -> list[Event]:
        self.hybrid.buffer.add_audio(chunk.samples)
        events = [event for block in chunk.blocks for event in self._advance(block)]
        if not chunk.is_last:
            return events
        woken, spotted = self._take(self._spotter.finish()) if self._spotter else ([], [])
        if self._wake.is_waiting:
            return events + self._keywords.merge(woken, spotted, may_wait=False)
        if self._finder:
            self._finder.endpoint(self.hybrid, "end")
        hybrid = self.hybrid
        is_in_a_word = self.is_broken_off and not hybrid.context.grammar and hybrid.voice.trailing_silence < _CUT_FRAMES
        ended = self._finalize("length" if is_in_a_word else "end")
        return events + self._keywords.merge(woken + ended, spotted, may_wait=False)

    def lend_search(self) -> object | None:
        """As the hybrid's, unless the next block may not reach it as it is."""
        is_direct = not self._wake.phrases and not self.gate.is_active(self.hybrid.now)
        return self.hybrid.lend_search() if is_direct else None

    def set_wake(self, phrases: Sequence[str]) -> None:
        """An utterance under way goes on."""
        sounds = sounds_of(phrases, self.next_context.vocabulary)
        was_waiting = self._wake.is_waiting
        self.gate.shut_out(None)
        self._wake.set(phrases, sounds, self.hybrid.now, is_busy=self._started_at is not None)
        self._prepare_spotter()
        if was_waiting and not self._wake.is_waiting:
            self._timer.start(self.hybrid.now)
            self.hybrid.restart(max(self.hybrid.voice.frames - _OVERLAP_FRAMES["pause"], 0), self.next_context)

    def set_playback(self, playing: bool, time: float) -> None:
        if self.gate.is_prompt_playing and not playing:
            self._timer.start(time)
        self.gate.set_playback(playing, time)

    def switch(self, context: DecodingContext, at_once: bool) -> list[Event]:
        """Switch grammars. With `at_once`, decode the current utterance again; committed words get their own final."""
        self.next_context, hybrid = context, self.hybrid
        self._prepare_spotter()
        if self._wake.is_waiting:
            return []
        if self._started_at is None:
            self._timer.start(hybrid.now)
            hybrid.restart(0, context)
            return []
        return self._decode_again(context, 0) if at_once else []

    def _decode_again(self, context: DecodingContext, first_frame: int) -> list[Event]:
        hybrid = self.hybrid
        assert self._started_at is not None
        is_second = self.second_decoder is not None and self._decoder is self.second_decoder
        blank = self.second_decoder.cancel() if self.second_decoder and is_second else None
        if words := self.emitter.shown.words[: self.emitter.shown.committed]:
            end = round((words[-1].end - hybrid.time(0)) / FRAME_SECONDS)
            confidence = sum(word.confidence for word in words) / len(words)
            events = self._close((blank or Result((), 0))._replace(words=words, confidence=confidence))
            hybrid.restart(min(max(end, first_frame), hybrid.voice.frames), context)
            return events
        events = self.emitter.retract()
        hybrid.restart(first_frame, context)
        self._choose_decoder(self._started_at)
        return events

    def drop_second_decoder(self) -> bool:
        """From now on the hybrid gives the words. False while the second decoder is in an utterance."""
        if self._decoder is self.hybrid:
            self.second_decoder = None
        return self.second_decoder is None

    def _choose_decoder(self, onset: float) -> None:
        """The one place that decides whose words an utterance's events carry."""
        self._decoder, self.emitter.keywords = self.hybrid, self.hybrid.context.keywords
        if self.second_decoder and self.hybrid.context.grammar is None:
            # It must not hear the wake phrase.
            self._decoder, onset = self.second_decoder, max(onset, self._wake.woken_at + LEAD_SECONDS)
            self.second_decoder.start_utterance(onset, self.hybrid.context.vocabulary)

    @property
    def _shown_of_hybrid(self) -> Hypothesis:
        return self.emitter.shown if self._decoder is self.hybrid else Hypothesis()

    def _prepare_spotter(self) -> None:
        context = self.next_context
        written = context.vocabulary.own_phrases() if context.keywords else {}
        phrases: Sounds = sounds_of([written[keyword][0] for keyword in context.keywords], context.vocabulary)
        if context.grammar is None and not self._wake.phrases:
            lengths = {phrase: sum(len(ways[0]) for ways in words) for phrase, words in phrases.items()}
            phrases = {phrase: words for phrase, words in phrases.items() if lengths[phrase] >= _LEAST_SPOTTED_PHONES}
        phrases |= sounds_of(self._wake.written, context.vocabulary)
        if phrases != (self._spotter.phrases if self._spotter else {}):
            self._spotter = Spotter(self._model, phrases) if phrases else None

    def _advance(self, block: Scores) -> list[Event]:
        hybrid, is_waiting = self.hybrid, self._wake.is_waiting
        first = hybrid.buffer.offset + hybrid.voice.frames
        if not hybrid.is_search_lent and self.gate.is_active(hybrid.now):
            end = (first + len(block.states) + self._delay_frames) * FRAME_SAMPLES
            samples = hybrid.buffer.samples(first * FRAME_SAMPLES, end)
            block = self.gate.apply(block, samples, hybrid.now, self._started_at is not None)
        if is_waiting:
            hybrid.skip(block, KEPT_FRAMES)
        else:
            hybrid.advance(block)
        if self.second_decoder:
            self.second_decoder.advance(self._evidence(block))
        if self._spotter is None:
            return self._decode(block)
        samples = hybrid.buffer.samples(first * FRAME_SAMPLES, (first + len(block.states)) * FRAME_SAMPLES)
        events, spotted = self._take(self._spotter.advance(block.states, samples, first))
        if not events and not is_waiting:
            events = self._decode(block)
        return self._keywords.merge(events, spotted, self._started_at is not None and not hybrid.is_constrained)

    def _take(self, detections: Sequence[Detection]) -> tuple[list[Event], list[Keyword]]:
        """The events of waking, and the other keywords."""
        events, spotted, hybrid = list[Event](), list[Keyword](), self.hybrid
        for phrase, *frames, confidence in sorted(detections, key=lambda each: each.end):
            if confidence < self._config.threshold:
                continue
            start, end = (frame - hybrid.buffer.offset for frame in frames)
            times = hybrid.time(start), hybrid.time(end)
            if phrase not in self._wake.phrases:
                spotted.append(Keyword(self.emitter.number, " ".join(phrase), *times, round(confidence, 4)))
            elif end > 0:
                events += self._wake_up(max(start, 0), end)
                events.append(Keyword(self.emitter.number, " ".join(phrase), *times, round(confidence, 4)))
        return events, spotted

    def _wake_up(self, start: int, end: int) -> list[Event]:
        """The wake phrase lay in these frames. The command is searched from its end on, also if one had begun."""
        hybrid = self.hybrid
        self.gate.user_level = peak(frame_powers(hybrid.buffer.audio(max(start - _CLEARANCE_FRAMES, 0), end)))
        self._other_speech = self._speech_level(max(start - _CLEARANCE_FRAMES, 0)) or self.gate.background
        # Under a grammar the finder does better.
        self.gate.shut_out(None if self.next_context.grammar else self._other_speech)
        self._wake.wake_up(hybrid.time(end))
        self._timer.start(hybrid.time(end))
        now = hybrid.voice.frames
        if self.gate.shuts_out(hybrid.buffer.audio(min(end + 2, now), now)):  # These frames came before the gate.
            end = now
        if self._started_at is not None:
            return self._decode_again(self.next_context, min(end, now))
        hybrid.restart(min(end, now), self.next_context)
        return []

    def _speech_level(self, end: int) -> float | None:
        """Of the last seconds before this frame."""
        buffer, first = self.hybrid.buffer, max(end - KEPT_FRAMES, 0)
        speech = np.concatenate([np.zeros(0, bool), *map(is_speech, buffer.parts())])[first:end]
        return speech_level(frame_powers(buffer.audio(first, first + len(speech))), speech, _LEAST_SPEECH_FRAMES)

    def _fall_asleep(self) -> None:
        self._wake.fall_asleep()
        self.gate.shut_out(None)

    def _decode(self, block: Scores) -> list[Event]:
        hybrid, events = self.hybrid, self._notice_speech()
        if self._started_at is None:
            if self._wake.has_run_out(hybrid.now):
                self._fall_asleep()
                return [NoInput(self._wake.woken_at)]
            if hybrid.voice.frames >= _IDLE_FRAMES:
                self._other_speech = None
                hybrid.restart(hybrid.voice.frames - _OVERLAP_FRAMES["pause"], self.next_context)
            return [] if self.gate.is_prompt_playing or self._wake.phrases else self._timer.check(hybrid.now)
        rules = () if self._config.push_to_talk else hybrid.context.endpoint_rules
        if cause := self._find_command(block, find_endpoint(rules, hybrid.voice, hybrid.path)):
            return events + self._finalize(cause)
        hybrid.review(self._shown_of_hybrid.committed)
        events += hybrid.processor_events(self.emitter.number)
        hypothesis = self._decoder.partial(self.emitter.shown)
        return events if hypothesis is None else events + self.emitter.partial(hypothesis)

    def _find_command(self, block: Scores, cause: Cause | None) -> Cause | None:
        """Under a grammar, a command inside other speech also ends the utterance."""
        hybrid = self.hybrid
        if hybrid.context.grammar is None:
            self._finder = None
            return cause
        if self._finder is None or self._finder.context is not hybrid.context:
            self._finder = CommandFinder(hybrid.context)
        self._finder.earlier_level = self._other_speech
        self._finder.follow(hybrid, block.states)
        if cause is None and self._wake.has_run_out(hybrid.now) and not self._finder.is_under_way:
            cause = "length"
        return self._finder.endpoint(hybrid, cause, may_end=not self._config.push_to_talk)

    def _evidence(self, block: Scores) -> Evidence:
        hybrid, buffer, first = self.hybrid, self.hybrid.buffer, self._samples_given
        heard = (buffer.offset + hybrid.voice.frames + self._delay_frames) * FRAME_SAMPLES
        self._samples_given = max(min(heard, buffer.audio_end), first)
        words = () if self._wake.is_waiting else (hybrid.partial(Hypothesis()) or Hypothesis()).words
        frames_start = hybrid.time(hybrid.voice.frames - len(block.states))
        return Evidence(buffer.samples(first, self._samples_given), is_speech(block.states), frames_start, words)

    def _notice_speech(self) -> list[Event]:
        if self._started_at is not None or self.hybrid.onset is None:
            return []
        self._started_at = self.hybrid.time(self.hybrid.onset)
        self._choose_decoder(self._started_at)
        return [SpeechStart(self.emitter.number, self._started_at)]

    def _finalize(self, cause: Cause) -> list[Event]:
        hybrid = self.hybrid
        result = own = hybrid.finalize(self._shown_of_hybrid, Endpoint(cause, hybrid.now))
        events = self._notice_speech()
        if self._started_at is not None:
            if self._decoder is not hybrid:
                result = self._decoder.finalize(self.emitter.shown, Endpoint(cause, hybrid.now, own))
            elif not own.words and self._config.fallback and hybrid.context.grammar:
                result = own = hybrid.dictate(hybrid.context.dictation)
            events += self._close(result)
        # A command may just have begun, under words of the grammar that were rejected.
        taken = hybrid.last_word_end if own.words or cause != "length" or not hybrid.context.grammar else 0
        first_frame = max(hybrid.voice.frames - _OVERLAP_FRAMES[cause], taken)
        hybrid.restart(first_frame, self.next_context, may_continue=bool(own.words) and hybrid.context.grammar is None)
        # What followed the command is echo that the gate let by.
        if cause == "end" and self.gate.is_active(hybrid.now):
            hybrid.restart(hybrid.voice.frames, self.next_context)
        return events

    def _close(self, result: Result) -> list[Event]:
        hybrid, (events, final) = (
            self.hybrid,
            self.emitter.final(result._replace(language=result.language or self._language)),
        )
        end = final.words[-1].end if final.words else hybrid.time(hybrid.voice.frames - hybrid.voice.trailing_silence)
        events += hybrid.processor_events(final.utterance)
        events += [SpeechEnd(final.utterance, max(end, self._started_at or 0)), hybrid.close(final)]
        if final.words:
            frames = (round((time - hybrid.time(0)) / FRAME_SECONDS) for time in (final.words[0].start, end))
            first, last = (min(max(frame, 0), hybrid.voice.frames) for frame in frames)
            self.gate.user_level = peak(frame_powers(hybrid.buffer.audio(max(first, last - _LEVEL_FRAMES), last)))
            self._other_speech = None
        elif hybrid.context.grammar:
            self._other_speech = self._speech_level(hybrid.voice.frames) or self._other_speech
        if self._wake.phrases and (final.words or self._wake.has_run_out(hybrid.now)):
            self._fall_asleep()
        self._started_at, self._decoder = None, hybrid
        self._timer.start(hybrid.now)
        return events
