"""Keeps the names up to date, on a thread of its own."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any

from ...errors import StreamrecError
from ..metrics import Metrics
from .api import Connection, TokenRefused, connect, read_token, socket_url
from .names import Names, read_exposed, read_names

_log = logging.getLogger(__name__)

_EVENTS = *(f"{kind}_registry_updated" for kind in ("entity", "device", "area", "floor")), "state_changed"
_START_SECONDS = 5
_SETTLE_SECONDS = 0.5
"""Changes come in bursts."""
_POLL_SECONDS = 60
"""No event says that an entity without a registry entry was exposed."""
_RETRY_SECONDS = 0.5, 30


class Follower:
    def __init__(
        self, address: str, token_file: str | None, metrics: Metrics, on_names: Callable[[Names], object]
    ) -> None:
        """Waits a little for the first names. Raises ConfigError for what trying again would not mend."""
        self._url, self._token_file, self._token = socket_url(address), token_file, read_token(token_file)
        self._metrics, self._on_names = metrics, on_names
        self._names: Names | None = None
        self._exposed: set[str] = set()
        self._is_up, self._is_stale, self._problem = False, False, ""
        self._first = Future[None]()
        metrics.watch("home_assistant_up", "1 while Home Assistant's names are followed", lambda: self._is_up)
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_following())
        self._thread = threading.Thread(target=self._run, name="home assistant", daemon=True)
        self._thread.start()
        try:
            self._first.result(_START_SECONDS)
        except TimeoutError:
            self._first.cancel()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()
        self._loop.close()

    def _run(self) -> None:
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _keep_following(self) -> None:
        wait = _RETRY_SECONDS[0]
        while True:
            try:
                async with connect(self._url, self._token, self._note) as connection:
                    await self._follow(connection)
            except TokenRefused as error:
                if not self._end_start(error):
                    self._report(f"{error} Put it into its file, or restart the daemon. The last names stay.")
                await self._await_new_token()
            except Exception as error:
                if not isinstance(error, StreamrecError):  # A bug must not end the following unnoticed.
                    _log.exception("Taking Home Assistant's names failed")
                wait = _RETRY_SECONDS[0] if self._is_up else min(2 * wait, _RETRY_SECONDS[1])
                place = f"Home Assistant at {self._url.origin()}"
                self._report(f"Cannot read the names from {place}. {error}. Check that it runs there. Trying again.")
                self._end_start()
                await asyncio.sleep(wait)

    async def _await_new_token(self) -> None:
        """Home Assistant bans an address after some failed logins, so a refused token is not sent again."""
        refused = self._token
        while self._token == refused:
            await asyncio.sleep(1)
            with suppress(StreamrecError):
                self._token = read_token(self._token_file)

    def _end_start(self, error: Exception | None = None) -> bool:
        """False if the daemon no longer waits for it."""
        with suppress(InvalidStateError):
            self._first.set_exception(error) if error else self._first.set_result(None)
            return True
        return False

    def _report(self, problem: str) -> None:
        self._is_up = False
        self._metrics.errors.labels("home_assistant_failed").inc()
        if problem != self._problem:
            self._problem = problem
            _log.error("%s", problem)

    async def _follow(self, connection: Connection) -> None:
        for kind in _EVENTS:
            await connection.call("subscribe_events", type(None), event_type=kind)
        self._is_stale = True
        while True:
            is_stale, self._is_stale = self._is_stale, False
            if (exposed := await read_exposed(connection)) != self._exposed or is_stale:
                self._exposed = exposed
                if (names := await read_names(connection, exposed)) != self._names:
                    await asyncio.to_thread(self._on_names, names)
                    self._names = names
            if self._problem:
                _log.info("Home Assistant answers again.")
            self._is_up, self._problem = True, ""
            self._end_start()
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    while not self._is_stale:
                        await connection.receive()
            await asyncio.sleep(_SETTLE_SECONDS)

    def _note(self, event: dict[str, Any]) -> None:
        """Most changes of state are none of a name."""
        match event:
            case {"data": {"old_state": {"attributes": dict(old)}, "new_state": {"attributes": dict(new)}} as data}:
                is_changed = any(old.get(key) != new.get(key) for key in ("friendly_name", "device_class"))
                self._is_stale |= is_changed and str(data.get("entity_id")) in self._exposed
            case _:
                self._is_stale = True
