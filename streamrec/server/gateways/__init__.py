"""Other protocols, as thin adapters on the daemon's streams. Each is imported only when it is wanted."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from ..addresses import address_of, listening_socket
from ..metrics import Metrics
from ..streams import Streams
from .host import CallSoon, Host


@contextmanager
def serve_gateways(streams: Streams, metrics: Metrics, call_soon: CallSoon) -> Iterator[dict[str, str]]:
    """Gives the address of each one that the settings name."""
    config, addresses = streams.setup.config.server, {}
    with ExitStack() as stack:
        host = stack.enter_context(closing(Host(streams, call_soon)))
        if config.vosk:
            from .vosk import serve_vosk

            listener = listening_socket(config.vosk, "--vosk", config.insecure)
            addresses["vosk"] = f"ws://{address_of(listener)}"
            host.start(serve_vosk(host, listener))
        if config.wyoming:
            from .wyoming import serve_wyoming

            listener = listening_socket(config.wyoming, "--wyoming", config.insecure)
            addresses["wyoming"] = f"tcp://{address_of(listener)}"
            host.start(serve_wyoming(host, listener))
        if config.metrics:
            from .monitoring import serve_monitoring

            listener = listening_socket(config.metrics, "--metrics", config.insecure)
            addresses["metrics"] = f"http://{address_of(listener)}"
            host.start(serve_monitoring(streams, metrics, listener))
        yield addresses
