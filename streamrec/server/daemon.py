"""The daemon's life cycle: it starts its parts, serves, reloads, drains and stops."""

import gc
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from ..audio.source import Source
from ..engine.setup import Setup
from ..errors import ConfigError, StreamrecError
from ..protocol import messages
from ..text.writing import UNDETERMINED, base_language
from . import gateways
from .control import Peer
from .journal import Journal
from .lists import Lists
from .metrics import Metrics
from .outlet import Outlet
from .own_input import OwnInput
from .sockets import Sockets
from .streams import Streams
from .systemd import Notifier

_log = logging.getLogger(__name__)

_INPUT_END_SECONDS = 5.0
_STUCK_INPUT_SECONDS, _STUCK_JOB_SECONDS = 20.0, 300.0
_SWITCH_SECONDS = 0.001
"""The GIL's switch interval. A stream retakes the GIL after each kernel, so at 5 ms a compiling grammar stalls it."""
_RETRY_SECONDS = 0.02
_FIXED_AT_START: tuple[str, ...] = ("publish", "control", *gateways.NAMES, "keys", "api_keys", "insecure", "journal")
_FIXED_AT_START += ("home_assistant", "home_assistant_token_file")


def _check_serves(setup: Setup) -> None:
    """Refuse now the settings with which every request for one of the models, or through one gateway, would fail."""
    setup.recognizer()
    for name in setup.others:
        try:
            setup.choosing(name).changed(emit=["words"]).recognizer()
        except StreamrecError as cause:
            raise ConfigError(f"The model {name} cannot be served with these settings. {cause}") from cause
    if setup.config.server.wyoming:
        from .gateways.wyoming import _languages  # Gateways load only when they are used.

        offered = {base_language(code) for codes in _languages(setup).values() for code in codes}
        templates = setup.grammar._templates if setup.grammar else None
        # Home Assistant asks for the language of its templates. Those that name none count as English.
        wanted = {
            base_language(code or "en") for code in (setup.config.language, templates.language if templates else None)
        }
        if UNDETERMINED not in offered and (missing := wanted - offered - {"auto", "en"}):
            raise ConfigError(
                f"Wyoming would refuse every request in {min(missing)!r}: the grammar is heard in "
                f"{' or '.join(sorted(offered))}. Give --quality good, and the same language as the templates have."
            )


class Daemon:
    """`stop`, `drain` and `reload` are safe from any thread, and from a signal handler."""

    def __init__(self, setup: Setup) -> None:
        config, metrics = setup.config.server, Metrics()
        _check_serves(setup)
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._input: OwnInput | None = None
        self._names: dict[str, list[dict[str, Any]]] = {}
        with ExitStack() as parts:
            self.sockets = parts.enter_context(closing(Sockets(config, self._close_gone)))
            journal = parts.enter_context(closing(Journal(Path(config.journal)))) if config.journal else None
            self._outlet = Outlet(self.sockets.publish, journal, metrics, config.log_text)
            self._streams = streams = Streams(setup, self._outlet, metrics, self.sockets.call_soon)
            parts.callback(streams.scheduler.shutdown)
            self._reloader = parts.enter_context(ThreadPoolExecutor(1, "reload"))
            if config.home_assistant:
                self._follow_home_assistant(parts, config.home_assistant, config.home_assistant_token_file)
            self.addresses = {"publishing": self.sockets.publish_endpoint, "control": self.sockets.control_endpoint}
            self.addresses |= parts.enter_context(gateways.serve_gateways(streams, metrics, self.sockets.call_soon))
            self.close = parts.pop_all().close
        metrics.watch("streams", "Client streams that are open", lambda: streams.client_count)
        metrics.watch(
            "cpu_per_audio_second",
            "Recent CPU seconds for a second of audio",
            lambda: streams.scheduler.load.overall.value,
        )
        self._notifier = Notifier()
        self._stopping_since = 0.0

    def listen_to(self, source: Source) -> None:
        """Recognize a source as the daemon's own stream. Safe from any thread."""
        self._input = OwnInput(source, self._streams.setup, self._outlet)
        self.sockets.call_soon(partial(self._streams.add_own, self._input.session))
        self._reloader.submit(self._give_names_to_input)

    def stop(self) -> None:
        self.sockets.call_soon(self._begin_stopping)

    def drain(self) -> None:
        """Take no new streams, and stop once the clients have closed theirs."""
        self.sockets.call_soon(self._begin_draining)

    def reload(self, load: Callable[[], Setup]) -> None:
        self.sockets.call_soon(partial(self._reloader.submit, self._reload, load))

    @contextmanager
    def in_background(self) -> Iterator[None]:
        thread = threading.Thread(target=self.run, name="daemon")
        thread.start()
        try:
            yield
        finally:
            self.stop()
            thread.join()

    def run(self) -> None:
        """Serve until stopped. Every stream then gets its last final."""
        streams, next_check = self._streams, 0.0
        interval = min(1.0, (self._notifier.watchdog_seconds or 4) / 4)
        gc.freeze()  # Or each full collection would walk all modules and models, and stop every stream meanwhile.
        self._notifier.send("READY=1")
        with closing(self):
            while not streams.is_stopping or self._is_busy():
                must_retry = streams.start_waiting() or streams.is_stopping
                self._poll(_RETRY_SECONDS if must_retry else interval)
                if streams.is_draining and not streams.client_count:
                    self._begin_stopping()
                if time.monotonic() >= next_check:
                    next_check = time.monotonic() + interval
                    streams.close_idle()
                    if self._notifier.watchdog_seconds and not self._is_stuck():
                        self._notifier.send("WATCHDOG=1")
            self._poll(0)

    def _poll(self, seconds: float) -> None:
        for envelope, frames in self.sockets.poll(seconds):
            Peer(self.sockets, envelope).receive(frames, self._streams)

    def _close_gone(self, identities: set[bytes]) -> None:
        self._streams.abandon(lambda owner: isinstance(owner, Peer) and owner.envelope[0] in identities)

    def _is_stuck(self) -> bool:
        input_is_stuck = self._input is not None and self._input.stalled_seconds > _STUCK_INPUT_SECONDS
        return input_is_stuck or (self._streams.longest_job_seconds() or 0) > _STUCK_JOB_SECONDS

    def _follow_home_assistant(self, parts: ExitStack, address: str, token_file: str | None) -> None:
        from .home_assistant.follower import Follower  # aiohttp loads only when it is used.

        def take(names: dict[str, list[dict[str, Any]]]) -> None:
            self._reloader.submit(self._take_names, names).result()

        parts.enter_context(closing(Follower(address, token_file, self._outlet.metrics, take)))
        if self._streams.setup.grammar is None:
            _log.warning("Home Assistant's names are heard only under a grammar. Give --grammar with its templates.")

    def _take_names(self, names: dict[str, list[dict[str, Any]]]) -> None:
        """On the thread that reloads, so that no reload loses them."""
        self._names = names
        self._streams.lists.set_names(names)
        self._give_names_to_input()

    def _give_names_to_input(self) -> None:
        if not (own := self._input) or not self._names:
            return
        lists = self._streams.lists.current()
        try:
            for key in self._names:
                items: list[Any] = [{"in": i.written, "out": i.value, "context": i.context} for i in lists[key].items]
                own.session.handle(messages.SetList(messages.OWN_STREAM, key, items, ahead=True))
        except StreamrecError as error:
            _log.error("The daemon's own input keeps the names that it had. %s", error)

    def _reload(self, load: Callable[[], Setup]) -> None:
        self._notifier.reloading()
        gc.unfreeze()  # The first settings' model may now become garbage.
        try:
            setup, before = load(), self._streams.setup.config.server
            fixed = {key: getattr(before, key) for key in _FIXED_AT_START}
            if moved := [key for key, value in fixed.items() if getattr(setup.config.server, key) != value]:
                _log.warning("A change of %s needs a restart.", ", ".join(f"server.{key}" for key in moved))
            config = msgspec.structs.replace(setup.config, server=msgspec.structs.replace(setup.config.server, **fixed))
            setup = replace(setup, config=config)
            _check_serves(setup)
            lists = Lists(setup, self._outlet.metrics)
            if self._names:
                lists.set_names(self._names)
            if self._input:
                self._input.change(setup)
            self._streams.setup, self._streams.lists, self._outlet.log_text = setup, lists, config.server.log_text
            self._give_names_to_input()
            _log.info("Reloaded the settings.")
        except (StreamrecError, OSError) as error:
            self._outlet.metrics.errors.labels("reload_failed").inc()
            _log.error("Kept the settings as they were. %s", error)
        finally:
            self._notifier.send("READY=1")

    def _begin_draining(self) -> None:
        self._streams.is_draining = True
        self._notifier.send("STATUS=Draining")
        _log.info("Draining", extra={"fields": {"streams": self._streams.client_count}})

    def _begin_stopping(self) -> None:
        if not self._streams.is_stopping:
            self._streams.is_stopping, self._stopping_since = True, time.monotonic()
            self._notifier.send("STOPPING=1")
            self._streams.close_all()
        if self._input:
            self._input.stop()

    def _is_busy(self) -> bool:
        input_is_ending = self._input is not None and self._input.thread.is_alive()
        return self._streams.has_requests or (
            input_is_ending and time.monotonic() - self._stopping_since < _INPUT_END_SECONDS
        )
