"""One stream's state. `Recognizer` is its public face, and documents the methods that both have."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..audio.conditioner import Block, BlockReader
from ..config import Config, DialogueState, Mode, Output
from ..contracts.stage import Chunk, Stage, StreamState
from ..contracts.timeline import Timeline
from ..contracts.utterance import Result
from ..errors import AudioError, DialogueError, GrammarError
from ..events import Event, Interruption, Notice, Turn
from ..hybrid.acoustic.pipeline import FeaturePipeline, NetworkBatcher
from ..hybrid.acoustic.profile import Profile
from ..hybrid.context import DecodingContext
from ..hybrid.decoder import HybridDecoder
from ..hybrid.dictionary import Dictionary, copied
from ..hybrid.model import Model
from ..hybrid.processors import SearchProcessor
from ..stages.commands.decoder import command_decoder, grammar_language
from ..stages.commands.listener import CommandListener
from ..stages.endpointing import RuleEndpointer
from ..text.grammar.grammar import Grammar
from ..text.grammar.lists import MAX_LISTS, Items, WordList, read_lists, word_list
from ..text.vocabulary import Vocabulary
from ..util.arrays import Floats
from .pacing import Pacer
from .scheduler import Job, run_jobs, step
from .transcriber import Transcriber

_PIECE_SECONDS = 0.1
"""A longer block is taken in pieces, so that each event's `audio_time` says when it could have been known."""
_CHUNKS_AT_ONCE = 8
_MOST_WAKE_PHRASES = 20
_LONGEST_BRIDGED_GAP = 0.3


class Position(NamedTuple):
    samples: int
    utterance: int
    seq: int


class Stream:
    """For one thread at a time, but for `prepare_grammar`. `assembly.open_stream` makes one."""

    def __init__(
        self,
        model: Model,
        state: StreamState,
        stages: Sequence[Stage],
        grammar: Grammar | None,
        dictionary: Dictionary,
        profile: Profile | None,
        may_lower_quality: bool,
    ) -> None:
        """`next_recording` must follow."""
        config, family = state.config, state.family
        self.model, self._state, self._stages, self.paused = model, state, stages, config.push_to_talk
        self._dictionary, self._profile = dictionary, profile
        self._lists: Mapping[str, WordList] = read_lists(Path(config.lists) if config.lists else None)
        self._grammar = grammar
        """As it was given, without the stream's lists."""

        def transcribe(audio: Timeline, vocabulary: Vocabulary) -> Result:
            assert family
            return family.transcribe(audio, state.hints._replace(prompt="", vocabulary=vocabulary))

        processors = [stage for stage in stages if isinstance(stage, SearchProcessor)]
        self._hybrid = HybridDecoder(
            model, state.timeline, self._context(grammar), processors, transcribe if family else None
        )
        self._commands = CommandListener(config, model, self._hybrid, RuleEndpointer(config))
        self._transcriber = Transcriber(state, self._hybrid, self._commands, stages)
        if config.wake:
            self.set_wake(config.wake)
        decoder, self._is_giving_up = self._transcriber.decoder, False
        self._pacer = Pacer(decoder, may_lower_quality) if decoder and decoder.is_live else None
        self._pipeline: FeaturePipeline | None = None
        self._pushed: deque[Floats] = deque()
        self._events: list[Event] = []

    @property
    def config(self) -> Config:
        return self._state.config

    def next_recording(self, sample_rate: float, channels: int, name: str) -> None:
        """After `finish`: start a new recording of the same speaker, whose utterances count on."""
        self.sample_rate, self.channels, self.name = sample_rate, channels, name
        self._reader, self._samples, self._seq = BlockReader(channels), 0, 0

    @property
    def position(self) -> Position:
        return Position(self._samples, self._transcriber.number, self._seq)

    @property
    def frames_wanted(self) -> int:
        """Fewer frames than this give no event, so a live input may let them gather."""
        return self._pipeline.frames_wanted if self._pipeline and not self._wants_each_block else 0

    def seek(self, samples: int, utterance: int, seq: int) -> None:
        """Before any audio: take the place of a stream that had come this far."""
        self._samples, self._transcriber.number, self._seq = samples, utterance, seq

    def stamp(self, events: Sequence[Event], samples: int | None = None) -> list[Event]:
        """Give new events the stream's name, their numbers and the time."""
        time = round((self._samples if samples is None else samples) / self.sample_rate, 4)
        for seq, event in enumerate(events, self._seq):
            # Nobody else has seen them yet, and a copy of each would cost as much as making it.
            vars(event).update(stream=self.name, seq=seq, audio_time=time)
        self._seq += len(events)
        return list(events)

    # Audio: `push` queues it, and `scheduler.step` calls the next two.

    def push(self, block: Block) -> None:
        """Queue audio. `step` must take it before any other method is called, and before `block` changes."""
        frames = self._reader.read(block)
        if self.paused:
            self._samples += len(frames)
        elif len(frames):
            size = round(self.sample_rate * _PIECE_SECONDS)
            self._pushed.extend(frames[start : start + size] for start in range(0, len(frames), size))

    def jobs(self) -> Iterator[Job]:
        if self._pushed:
            self._follow_vocabulary()
        while self._pushed:
            pipeline, ends = self._pipeline or self._begin(), list[int]()
            while self._pushed and len(ends) < _CHUNKS_AT_ONCE:
                self._samples += len(piece := self._pushed.popleft())
                if pipeline.accept(piece, at_once=self._wants_each_block):
                    ends.append(self._samples)
            if not ends:
                return
            # After any block the utterance may end, so the search cannot run ahead over two.
            searches = pipeline.has_one_whole_block and self.config.needs_words
            pipeline.search_callback = self._commands.native_search_callback() if searches else None
            yield NetworkBatcher(pipeline.network), pipeline
            chunks, pipeline.chunks = pipeline.chunks, []
            for end, chunk in zip(ends, chunks, strict=True):
                yield from self._decode(chunk, end)

    def _decode(self, chunk: Chunk, samples: int) -> Iterator[Job]:
        """`samples` is the count that completed the chunk."""
        events = [event for stage in self._stages for event in stage.hear(chunk)]
        if self.config.needs_words:
            events += self._follow((yield from self._transcriber.process(chunk)), chunk.is_last)
        if events:
            self._events += self.stamp(events, samples)

    def _follow(self, events: list[Event], is_last: bool = False) -> list[Event]:
        for stage in self._stages:
            events += stage.follow(events, is_last)
        return events if "words" in self.config.emit else [e for e in events if isinstance(e, Turn | Interruption)]

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events + self._late_events()

    def _late_events(self, may_wait: bool = False, must_finish: bool = False) -> list[Event]:
        events = [event for stage in self._stages for event in stage.late_events(may_wait, must_finish)]
        return self.stamp(events) if events else []

    def feed(self, block: Block) -> list[Event]:
        self.push(block)
        try:
            return step([self])[0]
        except BaseException:
            # After Ctrl-C the rest of the block is lost, but `finish` must still give the words so far.
            self._pushed.clear()
            self._hybrid.is_searched_ahead = False
            if self._pipeline:
                self._pipeline.drop_queued()
            raise

    def finish(self) -> list[Event]:
        pipeline, self._pipeline = self._pipeline, None
        if pipeline:
            run_jobs([self._decode(pipeline.finish(), self._samples)])
        return self.take_events()

    def break_off(self) -> None:
        """The source is lost, and `finish` will follow."""
        self._transcriber.is_broken_off = True

    def skip(self, samples: int) -> list[Event]:
        if samples < 0:
            raise AudioError(f"Cannot skip {samples} samples. Give the number that was lost.")
        if samples <= _LONGEST_BRIDGED_GAP * self.sample_rate:
            return self.feed(np.zeros((samples, self.channels), np.float32))
        events = self.finish()
        self._samples += samples
        return events

    def keep_up(self, lag: float) -> list[Event]:
        """Live input says how many seconds of it wait. Whisper then takes longer steps, or leaves it to the hybrid."""
        if self._pacer is None:
            return []
        self._is_giving_up |= self._pacer.gives_up(self._samples / self.sample_rate, lag)
        if not self._is_giving_up or not self._transcriber.drop_decoder():
            return []
        self._pacer = None
        message = (
            "This machine cannot keep up with the quality good, so the built-in model takes over. No audio was lost. "
            "Close programs that keep the processor busy, and start again."
        )
        return self.stamp([Notice("quality_lowered", message)])

    def pause(self) -> list[Event]:
        self.paused = True
        return self.finish()

    def resume(self) -> None:
        self.paused = False

    def revisions(self) -> list[Event]:
        return self._late_events(may_wait=True)

    def give_up_revisions(self) -> list[Event]:
        """The `revised` events that are still owed, at once: those that are not ready say `late`."""
        return self._late_events(must_finish=True)

    # Steering.

    def prepare_grammar(self, grammar: Grammar) -> None:
        """Do the slow part of `set_grammar` ahead. This may run while another thread feeds the stream."""
        if not grammar_language(grammar, self.model, self._state.family, self._state.hints.languages):
            grammar._with_lists(self._lists)._graph(self.model.pronouncer, self._state.vocabulary.overrides)

    def set_grammar(self, grammar: Grammar | None, *, at_once: bool = False) -> list[Event]:
        context, self._grammar = self._context(grammar), grammar
        return self._switch(context, at_once)

    def set_list(self, name: str, items: Items, *, ahead: bool = False) -> None:
        known = self._grammar._list_names if self._grammar else []
        if name not in known and not ahead:
            has = f"It has {', '.join(known)}" if known else f"Write <LIST:{name[:40]}> in it"
            raise GrammarError(f"The grammar has no list {name[:40]!r}. {has}; or say `ahead` for a grammar to come.")
        if name not in self._lists and len(self._lists) >= MAX_LISTS:
            raise GrammarError(f"A stream holds at most {MAX_LISTS} lists. Use one of their names again.")
        lists = {**self._lists, name: word_list(name, items)}
        if self._grammar and name in known:
            self._events += self._switch(self._context(self._grammar, lists), at_once=False)
        self._lists = lists

    def set_wake(self, phrases: str | Iterable[str] | None) -> None:
        listed = [phrases] if isinstance(phrases, str) else list(phrases or ())
        if len(listed) > _MOST_WAKE_PHRASES:
            raise GrammarError(f"A stream has at most {_MOST_WAKE_PHRASES} wake phrases. Use `spot` for more.")
        self._follow_vocabulary()  # A phrase may need a pronunciation that was just added.
        self._transcriber.set_wake([phrase for phrase in listed if phrase])

    def set_playback(self, playing: bool) -> None:
        self._state.is_playing = playing
        self._transcriber.set_playback(playing, self._samples / self.sample_rate)

    def set_expect(self, kind: str | None) -> None:
        self._state.config = self.config.replace(expect="" if kind is None else kind)

    def add_word(self, word: str, pronunciations: str | Sequence[str] = ()) -> None:
        self._own_vocabulary().add_word(word, [pronunciations] if isinstance(pronunciations, str) else pronunciations)

    def boost(self, phrase: str, weight: float = 1.0) -> None:
        self._own_vocabulary().boost(phrase, weight)

    def spot(self, keywords: Iterable[str]) -> None:
        self._own_vocabulary().spot([keywords] if isinstance(keywords, str) else list(keywords))

    def set_emit(self, emit: Iterable[Output], mode: Mode | None = None) -> list[Event]:
        config = self.config.replace(emit=[emit] if isinstance(emit, str) else list(emit), labels={"mode": mode})
        if (set(config.emit), config.labels) == (set(self.config.emit), self.config.labels):
            return []
        for stage in self._stages:
            stage.check(config)
        events, self._state.config = self.finish(), config
        return events

    def set_dialogue(self, state: DialogueState, utterance: int | None = None) -> None:
        taken = [stage.set_dialogue(state, utterance) for stage in self._stages]
        if not any(taken):
            raise DialogueError("Repairs need the speaking style. Do not set style to off.")

    def _own_vocabulary(self) -> Vocabulary:
        """One that a context has never changes, since other streams and threads may read it."""
        if self._state.vocabulary is self._hybrid.next_context.vocabulary:
            self._state.vocabulary = copied(self._state.vocabulary)
        return self._state.vocabulary

    def _follow_vocabulary(self) -> None:
        if self._state.vocabulary is not self._hybrid.next_context.vocabulary:
            self._events += self._switch(self._context(self._grammar), at_once=False)

    def _context(self, grammar: Grammar | None, lists: Mapping[str, WordList] | None = None) -> DecodingContext:
        grammar = grammar and grammar._with_lists(lists or self._lists)
        if decoder := command_decoder(self._state, self.model, grammar):
            grammar = None
        is_shared = self._state.vocabulary is self._dictionary.vocabulary
        graph = self._dictionary.graph if is_shared and grammar is None else None
        context = DecodingContext(self.model, self.config, self._state.vocabulary, grammar, graph)
        context.decoder = decoder
        return context

    def _switch(self, context: DecodingContext, at_once: bool) -> list[Event]:
        return self.stamp(self._follow(self._transcriber.switch(context, at_once)))

    def _begin(self) -> FeaturePipeline:
        config, now = self.config, self._samples / self.sample_rate
        network = self.model.network if config.needs_words or config.labels.needs_network else None
        suppressor = self.model.suppressor if config.band_guard else None
        self._pipeline = FeaturePipeline(
            network, self.sample_rate, self.channels, self._profile, suppressor, config.skip_silence
        )
        self._transcriber.begin(now)
        for stage in self._stages:
            stage.begin()
        self._wants_each_block = any(stage.wants_each_block for stage in self._stages)
        return self._pipeline
