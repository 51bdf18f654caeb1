"""One client cannot stall the rest. Slow work is held at a gate, so that nothing here depends on a machine's speed."""

import signal
import threading

import msgpack
import pytest
from support import LIGHTS, ask, audio, eventually, hear, pcm, text_of

from streamrec import Client, Config, Grammar
from streamrec.engine.setup import Setup
from streamrec.engine.stream import Stream
from streamrec.server import streams
from streamrec.server.batch import Member, feed_together
from streamrec.server.daemon import Daemon
from streamrec.server.load import Kind
from streamrec.server.pool import Pool
from streamrec.server.scheduler import Usage
from streamrec.util.cores import usable_cores

MANY = 2 * usable_cores() + 2
CONTACTS = "public <a> = call (" + " | ".join(f"contact {number}" for number in range(400)) + ");"


@pytest.fixture
def gate():
    return threading.Event()


@pytest.fixture
def control(model, gate):
    """Of a daemon in this process."""
    server = {"publish": "tcp://127.0.0.1:*", "control": "tcp://127.0.0.1:*", "max_load": 0}
    daemon = Daemon(Setup(Config().replace(server=server), model, None))
    with daemon.in_background():
        yield daemon.sockets.control_endpoint
        gate.set()


def hold(monkeypatch, gate, owner, method, is_held):
    """Returns the names of the threads that have come to the gate."""
    original, threads = getattr(owner, method), []

    def held(*arguments):
        if is_held(*arguments):
            threads.append(threading.current_thread().name.rpartition("_")[0])
            gate.wait(60)
        return original(*arguments)

    monkeypatch.setattr(owner, method, held)
    return threads


def crowd(connect, control, opening, *requests):
    sockets = [connect(control) for _ in range(MANY)]
    for number, socket in enumerate(sockets):
        assert ask(socket, op="open", stream=f"slow{number}", **opening)["ok"]
        for request in requests:
            socket.send(msgpack.packb(request | {"stream": f"slow{number}"}))
    return sockets


def assert_a_live_stream_goes_on(control):
    with Client(control, grammar=["yes", "no"], timeout=20) as client:
        wave = audio("yes")
        events = [event for start in range(0, len(wave), 1600) for event in client.feed(wave[start : start + 1600])]
        assert text_of(events + client.finish()) == "yes"


def test_large_grammars_compile_apart_from_live_streams_and_small_grammars(control, connect, gate, monkeypatch):
    threads = hold(monkeypatch, gate, Grammar, "from_text", lambda text: text == CONTACTS)
    sockets = crowd(connect, control, {}, {"op": "set_grammar", "grammar": CONTACTS})
    assert_a_live_stream_goes_on(control)
    assert set(threads) == {"long-compile"} and len(threads) <= 2
    gate.set()
    assert all(msgpack.unpackb(socket.recv())["ok"] for socket in sockets)


def test_skips_on_wide_streams_are_heavy_work(control, connect, gate, monkeypatch):
    threads = hold(monkeypatch, gate, Stream, "skip", lambda *_: True)
    crowd(connect, control, {"sample_rate": 96000, "channels": 8}, {"op": "skip", "samples": 100})
    assert_a_live_stream_goes_on(control)
    assert set(threads) == {"heavy"}


def test_streams_of_a_heavy_kind_never_take_a_light_thread(control, connect, gate, monkeypatch):
    light = streams.kind_of
    monkeypatch.setattr(streams, "kind_of", lambda new, setup: Kind("big", 0.3) if new.nbest else light(new, setup))
    threads = hold(monkeypatch, gate, Stream, "push", lambda stream, _: stream.name.startswith("slow"))
    crowd(connect, control, {"nbest": 2}, {"op": "audio", "data": bytes(3200)})
    assert_a_live_stream_goes_on(control)
    assert set(threads) == {"heavy"}


def test_work_that_looked_light_and_is_not_gives_up_its_place(control, connect, gate, monkeypatch):
    threads = hold(monkeypatch, gate, Stream, "finish", lambda stream: stream.name.startswith("slow"))
    crowd(connect, control, {}, {"op": "finish"})
    assert_a_live_stream_goes_on(control)
    assert threads == ["light"] * MANY


def test_one_long_step_makes_a_stream_heavy_for_a_while():
    usage, verdicts = Usage(Kind("light", 0.02)), []
    for cpu_seconds in [0.002, 0.04, 0.2, *[0.002] * 50]:
        usage.note(cpu_seconds, 0.1)
        verdicts.append(usage.is_heavy_with(0.1))
    assert verdicts[:4] == [False, False, True, True] and not verdicts[-1]


def test_a_pool_keeps_to_its_width_and_order(gate):
    pool, ran = Pool("test", 1, overrun_seconds=60, max_threads=4), []
    pool.submit(gate.wait)
    for number in range(5):
        pool.submit(lambda number=number: ran.append(number))
    assert pool.start_waiting() and not ran
    gate.set()
    pool.shutdown()
    assert ran == list(range(5))


def test_a_vanished_clients_queue_is_dropped_and_its_name_freed(control, connect, gate, monkeypatch):
    fed = hold(monkeypatch, gate, Stream, "feed", lambda stream, _: stream.name == "desk")
    with connect(control) as vanishing:
        ask(vanishing, op="open", stream="desk")
        for _ in range(10):
            vanishing.send(msgpack.packb({"op": "audio", "stream": "desk", "data": bytes(1 << 20)}))
        assert ask(vanishing, op="info")["waiting"] == 10
        eventually(lambda: fed)
    successor = connect(control)
    # An open is refused until the daemon has seen the other leave. From then on it waits for the name.
    while successor.send(msgpack.packb({"op": "open", "stream": "desk"})) or successor.poll(500):
        assert msgpack.unpackb(successor.recv())["error"]["code"] == "stream_exists"
    gate.set()
    assert msgpack.unpackb(successor.recv())["ok"] and len(fed) == 1


def test_a_failure_in_a_batch_stays_with_its_stream(model, monkeypatch):
    setup = Setup(Config(), model, None)
    members = [Member(setup.recognizer(stream=name), audio(name, 1), list) for name in ("weather", "yes", "lights")]
    monkeypatch.setattr(members[1].stream, "_decode", lambda *_: 1 / 0)
    first, failed, last = feed_together(members)
    assert isinstance(failed, ZeroDivisionError) and text_of(last) == LIGHTS
    assert first == hear(model, audio("weather", 1), stream="weather")


def test_live_streams_in_batches_get_what_each_gets_alone(control, connect, model):
    socket, names, events = connect(control), ["weather", "lights", "order"], {}
    for name in names:
        ask(socket, op="open", stream=name)
    blocks = [(name, start) for start in range(0, 16000, 1600) for name in names]
    for name, start in blocks:
        socket.send(msgpack.packb({"op": "audio", "stream": name, "data": pcm(audio(name)[start : start + 1600])}))
    for reply in (msgpack.unpackb(socket.recv()) for _ in blocks):
        events.setdefault(reply["stream"], []).extend(reply["events"])
    for name in names:
        alone = Setup(Config(), model, None).recognizer(stream=name).feed(pcm(audio(name)[:16000]))
        assert events[name] == [event.to_dict() for event in alone] != []


def test_the_dictionary_is_read_once_and_outlasts_a_bad_reload(serve, tmp_path):
    (words := tmp_path / "words.txt").write_text("Zorblax\n")
    daemon = serve("--input", "none", "--dictionary", words)

    def heard():
        with Client(daemon.control) as client:
            return text_of(client.feed(audio("name")) + client.finish())

    words.unlink()
    assert "zorblax" in heard()
    daemon.send_signal(signal.SIGHUP)
    assert "Kept the settings" in daemon.stderr.readline() and "zorblax" in heard()
    words.write_text("Quux\n")
    daemon.send_signal(signal.SIGHUP)
    assert "Reloaded" in daemon.stderr.readline() and "zorblax" not in heard()
