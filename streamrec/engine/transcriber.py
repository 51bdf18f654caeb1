"""Takes a stream's chunks through the recognizers, the endpointer and the stages, utterance by utterance."""

from collections import deque
from collections.abc import Generator, Sequence

from ..contracts.endpointer import Endpoint
from ..contracts.family import Decoder
from ..contracts.stage import Chunk, Stage, StreamState
from ..contracts.utterance import Cause, Hypothesis, Result, Utterance, mean_confidence
from ..events import Event, Keyword, NoInput, Partial, SpeechStart
from ..hybrid.context import DecodingContext
from ..hybrid.decoder import HybridDecoder
from ..stages.commands.keywords import KeywordMerger
from ..stages.commands.listener import CommandListener
from ..stages.commands.spotter import Detection
from ..stages.endpointing import NoInputTimer
from .emitter import EventEmitter
from .scheduler import Job


class Transcriber:
    is_broken_off = False
    """The audio will end by accident. Half a word is then left out, so that a client who resumes can send it whole."""

    def __init__(
        self, state: StreamState, hybrid: HybridDecoder, commands: CommandListener, stages: Sequence[Stage]
    ) -> None:
        self._timeline, self.hybrid, self.commands, self._stages = state.timeline, hybrid, commands, stages
        # Turns, cues and answers need words on time.
        may_be_late = state.is_recording and set(state.config.emit) == {"words"} and not state.config.expect
        self.decoder = state.family.open(state.timeline, state.hints, may_be_late) if state.family else None
        self._dictating: Decoder | None = None
        """The decoder, while the utterance under way gets its words."""
        self._started_at: float | None = None
        self.number = 0
        """Of the utterance under way, or of the next."""
        self._emitter, self._keywords = EventEmitter(state.config, state.timeline), KeywordMerger()
        self._timer = NoInputTimer(state.config.no_input_seconds)
        self._queue: deque[Event | Utterance] = deque()
        """Events wait here behind an utterance whose result comes late."""
        self._spotted: list[Keyword] = []
        self.begin(0.0)

    def begin(self, time: float) -> None:
        """The next chunk starts at `time`, and does not follow on from the last."""
        self._timeline.begin(time)
        self.hybrid.begin()
        self._emitter.begin()
        self._timer.start(time)
        if self.decoder:
            self.decoder.taken_until = time

    def process(self, chunk: Chunk) -> Generator[Job, None, list[Event]]:
        self._timeline.add(chunk.samples)
        events: list[Event] = []
        for block in chunk.blocks:
            was_waiting = self.commands.is_waiting
            detections = self.commands.hear(block, self._started_at is not None)
            if self.decoder:
                self._timeline.draft = () if was_waiting else self.hybrid.draft()
            if not self._take(detections) and not was_waiting and self._goes_on():
                yield from self._show_partial()
            events += self._release(may_wait=self._started_at is not None and not self.hybrid.is_constrained)
        if chunk.is_last:
            self._take(self.commands.finish())
            if not self.commands.is_waiting:
                self.commands.find_last_command()
                self._finalize("length" if self.is_broken_off and self.hybrid.is_in_a_word else "end")
            self._take_late_results(must_finish=True)
            events += self._release(may_wait=False)
        return events

    def set_wake(self, phrases: Sequence[str]) -> None:
        """An utterance under way goes on."""
        was_waiting = self.commands.is_waiting
        self.commands.set_wake(phrases, is_busy=self._started_at is not None)
        if was_waiting and not self.commands.is_waiting:
            self._timer.start(self.hybrid.now)
            self.hybrid.skip_silence()

    def set_playback(self, playing: bool, time: float) -> None:
        if self.commands.gate.is_prompt_playing and not playing:
            self._timer.start(time)
        self.commands.gate.set_playback(playing, time)

    def switch(self, context: DecodingContext, at_once: bool) -> list[Event]:
        """Switch grammars. With `at_once`, decode the current utterance again; committed words get their own final."""
        self.hybrid.next_context = context
        self.commands.prepare()
        if self.commands.is_waiting or not (at_once or self._started_at is None):
            return []
        if self._started_at is None:
            self._timer.start(self.hybrid.now)
        self._decode_again(self.hybrid.time(0))
        return self._release(may_wait=True)

    def drop_decoder(self) -> bool:
        """From now on the built-in model gives the words. False while the decoder is in an utterance."""
        if not self._dictating:
            self.decoder = None
        return self.decoder is None

    def _take(self, detections: Sequence[Detection]) -> bool:
        """True if the wake phrase is among them."""
        has_woken = False
        accepted = self.commands.accept(detections, self._stages) if detections else ()
        for text, start, end, confidence, command_start in accepted:
            if command_start is not None:
                has_woken = True
                self._timer.start(end)
                if self.decoder:
                    self.decoder.cancel(end)
                self._decode_again(command_start)
            (self._spotted if command_start is None else self._queue).append(
                Keyword(self.number, text, start, end, confidence)
            )
        return has_woken

    def _decode_again(self, since: float) -> None:
        """Under the next context."""
        shown, decoder = self._emitter.shown, self._dictating
        if words := shown.words[: shown.committed]:
            quality, language = (decoder.family.quality, decoder.language) if decoder else ("basic", None)
            self._close(Result(words, mean_confidence(words), quality=quality, language=language), "length")
            since = max(since, words[-1].end)
        elif decoder:
            decoder.cancel(0.0)
        self._queue += self._emitter.retract(self.number)
        self.hybrid.restart_at(since)
        if self._started_at is not None:
            self._choose_decoder(self._started_at)

    def _choose_decoder(self, onset: float) -> None:
        """The one place that decides whose words an utterance's events carry."""
        context = self.hybrid.context
        self._dictating = context.decoder or (None if context.grammar else self.decoder)
        if context.decoder:
            context.decoder.taken_until = self.decoder.taken_until if self.decoder else self.hybrid.time(0)
        if self._dictating:
            self._dictating.start(onset, context.vocabulary)
        if context.grammar or context.decoder:
            self._take_late_results(must_finish=True)  # Stages get the utterances in their order.

    def _notice_speech(self) -> None:
        if self._started_at is None and (onset := self.hybrid.onset_time) is not None:
            self._started_at = onset
            self._choose_decoder(onset)
            self._queue.append(SpeechStart(self.number, onset))

    def _goes_on(self) -> bool:
        """Notice where an utterance begins or ends. True while one is under way."""
        commands = self.commands
        self._notice_speech()
        if self._started_at is not None:
            if endpoint := commands.check(self._timeline, self.hybrid.progress):
                self._finalize(endpoint.cause)
        elif (woken_at := commands.time_out()) is not None:
            self._queue.append(NoInput(woken_at))
        else:
            if self.hybrid.has_idled:
                commands.other_speech = None
                self.hybrid.skip_silence()
            if not commands.gate.is_prompt_playing and not commands.wake_phrases:
                self._queue += self._timer.check(self.hybrid.now)
        return self._started_at is not None

    def _show_partial(self) -> Generator[Job, None, None]:
        shown, decoder = self._emitter.shown, self._dictating
        self._queue += self.hybrid.review(self.number, 0 if decoder else shown.committed)
        best = None if decoder else self.hybrid.partial(shown)
        wishes = [stage.wants_partial() for stage in self._stages]
        if decoder and decoder.is_due(any(wishes)):
            yield decoder.family, decoder
            best = decoder.partial()
        for stage in self._stages:
            best = best and stage.partial(best, shown)
        if best:
            self._queue += self._emitter.partial(self.number, best, self.hybrid.context.keywords)

    def _finalize(self, cause: Cause) -> None:
        draft = self.hybrid.finalize(Hypothesis() if self._dictating else self._emitter.shown, cause)
        self._notice_speech()
        if self._dictating:
            self._timeline.end_draft(draft.words)
            result = self._dictating.finalize(Endpoint(cause, self.hybrid.now, draft.words))
            if is_late := not self._dictating.is_live:
                self.hybrid.suspend(self.number, draft)
            self._close(draft if is_late else result, cause, is_late)
        elif self._started_at is not None:
            self._close(draft := self.hybrid.with_fallback(draft), cause)
        self.hybrid.next_utterance(cause, bool(draft.words))
        if cause == "end" and self.commands.is_gating:  # What followed the command is echo that the gate let by.
            self.hybrid.restart_at(self.hybrid.now)

    def _close(self, result: Result, cause: Cause, is_late: bool = False) -> None:
        assert self._started_at is not None
        hybrid = self.hybrid
        utterance = Utterance(
            self.number,
            self._started_at,
            hybrid.speech_end,
            cause,
            result,
            self._emitter.shown.committed,
            hybrid.context.vocabulary,
            hybrid.is_constrained,
            is_dictated=self._dictating is not None and not hybrid.context.decoder,
            has_grammar=bool(hybrid.context.grammar or hybrid.context.decoder),
        )
        if is_late:
            self._queue.append(utterance)
        else:
            utterance, events = self._conclude(utterance)
            self._queue += events
            if self.decoder and utterance.result.words:
                self.decoder.cancel(utterance.result.words[-1].end)
        self.commands.note_result(utterance.result.words)
        self._started_at, self._dictating, self.number = None, None, self.number + 1
        self._timer.start(hybrid.now)

    def _conclude(self, utterance: Utterance) -> tuple[Utterance, list[Event]]:
        utterance = utterance._replace(result=self.hybrid.with_language(utterance.result))
        for stage in self._stages:
            utterance = stage.process(utterance, self._timeline)
        return utterance, self._emitter.final(utterance)

    def _take_late_results(self, must_finish: bool) -> None:
        if self.decoder and (results := deque(self.decoder.late_results(must_finish))):
            held, self._queue = self._queue, deque()
            waiting = zip((each for each in held if isinstance(each, Utterance)), results, strict=False)
            foreseen: Sequence[Utterance] = [each._replace(result=result) for each, result in waiting]
            for stage in self._stages:
                foreseen = stage.foresee(foreseen)
            for each in held:
                if isinstance(each, Utterance) and results:
                    self._queue += self._conclude(each._replace(result=results.popleft()))[1]
                else:
                    self._queue.append(each)

    def _release(self, may_wait: bool) -> list[Event]:
        """If it `may_wait`, a spotted keyword goes out only once the committed words have passed it."""
        self._take_late_results(must_finish=False)
        events: list[Event] = []
        while self._queue and isinstance(first := self._queue[0], Event):
            self._queue.popleft()
            events.append(self._emitter.in_order(first))
        spotted, self._spotted = self._spotted, []
        events = self._keywords.merge(events, spotted, may_wait or bool(self._queue))
        is_live = not self.decoder or self.decoder.is_live
        return events if is_live else [event for event in events if not isinstance(event, Partial)]
