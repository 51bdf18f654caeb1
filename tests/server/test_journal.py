"""A stored final never changes, and the journal ends up with exactly the finals that the client was given."""

import json
import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import pytest
from rapidfuzz.distance import Levenshtein
from support import LIGHTS, STORY, WEATHER, ask, audio, free_port, of_type, pcm, text_of

from streamrec import Client, Config, DaemonError
from streamrec.client import client as client_module
from streamrec.client.connection import Connection
from streamrec.engine.setup import Setup
from streamrec.events import Final
from streamrec.server.daemon import Daemon
from streamrec.server.journal import Journal

OLD = [(0, "zero"), (1, "one"), (2, "two")]


def final(utterance, text):
    return Final(utterance, text, (), 1.0, (), False, stream="kitchen")


def stored(file):
    with closing(sqlite3.connect(file)) as database:
        rows = database.execute("SELECT utterance, event FROM finals ORDER BY utterance").fetchall()
    assert all(json.loads(event)["utterance"] == number for number, event in rows)
    return [(number, json.loads(event)["text"]) for number, event in rows]


def numbered(events):
    return [(each.utterance, each.text) for each in of_type(events, "final")]


@pytest.fixture
def journal(tmp_path):
    """Three finals, as the release with format version 1 wrote them."""
    with closing(sqlite3.connect(file := tmp_path / "finals.db")) as database, database:
        database.executescript(
            "CREATE TABLE finals (stream TEXT, utterance INTEGER, time REAL, event TEXT, UNIQUE (stream, utterance));"
            f"PRAGMA application_id = {int.from_bytes(b'srec')}; PRAGMA user_version = 1;"
        )
        for number, text in OLD:
            event = {"v": 1, "type": "final", "stream": "kitchen", "seq": 3, "audio_time": 1.0, "utterance": number}
            event |= {"text": text, "words": [], "confidence": 1.0, "alternatives": [], "rejected": False}
            event |= {"slots": {}, "style": None}
            database.execute("INSERT INTO finals VALUES ('kitchen', ?, 0, ?)", (number, json.dumps(event)))
    return file


@pytest.fixture
def control(model, journal):
    """Of a daemon in this process."""
    server = {"publish": "tcp://127.0.0.1:*", "control": "tcp://127.0.0.1:*", "journal": str(journal), "max_load": 0}
    daemon = Daemon(Setup(Config().replace(server=server), model, None))
    with daemon.in_background():
        yield daemon.sockets.control_endpoint


def test_a_final_whose_number_is_taken_gets_the_next(journal):
    with closing(Journal(journal)) as first, closing(Journal(journal)) as second:
        first.add(final(3, "three"), "session")
        second.add(final(3, "three"), "session")
        second.add(final(1, "four"), "session")
    assert stored(journal) == [*OLD, (3, "three"), (4, "four")]


def test_kills_before_and_during_speech_change_no_final_and_lose_none(serve, journal):
    options = "--input", "none", "--journal", journal, "--control", f"tcp://127.0.0.1:{free_port()}"
    daemon, events = serve(*options), []
    with Client(daemon.control, stream="kitchen") as client:
        for wave in audio("weather", 1.5, "story")[:110000], audio("weather", 1.5, "story")[110000:]:
            daemon.kill()
            daemon.wait()
            daemon = serve(*options)
            events += client.feed(wave)
        events += client.finish()
        assert client.finals(since=3) == of_type(events, "final")
    (_, weather), (_, before), (_, after) = numbered(events)
    assert weather == WEATHER and before.startswith(STORY[:16]) and after.endswith(STORY[-30:])
    assert stored(journal) == OLD + numbered(events)


def test_a_start_cannot_reuse_a_number_or_store_nonsense(control, connect, journal):
    socket = connect(control)
    for bad in final(5, "ahead"), final(-1, "negative"), replace(final(3, "no number"), confidence=float("nan")):
        start = {"utterance": 4, "final": bad.to_dict() | {"confidence": bad.confidence}}
        assert "start.final" in ask(socket, op="open", stream="kitchen", start=start)["error"]["message"]
    assert ask(socket, op="open", stream="kitchen", start={"utterance": 0})["utterance"] == 3
    ask(socket, op="audio", stream="kitchen", data=pcm(audio("yes")))
    ask(socket, op="close", stream="kitchen")
    assert stored(journal) == [*OLD, (3, "yes")]


def test_another_clients_finals_under_the_same_name_are_not_taken_for_ones_own(control, journal):
    with Client(control, stream="kitchen") as first:
        events = first.feed(audio(0.5))
        first._connection.reconnect()
        while True:
            try:
                with Client(control, stream="kitchen") as other:
                    other.feed(audio("weather"))
                break
            except DaemonError as error:
                assert error.code == "stream_exists"
        events += first.feed(audio("lights")) + first.finish()
    assert numbered(events) == [(4, LIGHTS)] and stored(journal) == [*OLD, (3, WEATHER), (4, LIGHTS)]


def assert_well_formed(events):
    assert [event.seq for event in events] == list(range(len(events)))
    shown, committed, is_speaking = [], 0, False
    for event in events:
        if event.type == "speech_start":
            assert not is_speaking
            shown, committed, is_speaking = [], 0, True
        elif event.type == "partial":
            for edit in event.edits:
                shown = {"add": [*shown, edit.word], "revoke": shown[:-1], "commit": shown}[edit.op]
                committed += edit.op == "commit"
                assert len(shown) >= committed
            assert is_speaking and (shown, committed) == (event.text.split(), event.committed)
        elif event.type == "final":
            assert is_speaking and event.text.split()[:committed] == shown[:committed]
            is_speaking = False
    assert not is_speaking


@pytest.mark.parametrize("seed", range(8))
def test_whichever_requests_and_replies_are_lost_the_journal_has_what_the_client_got(
    control, journal, monkeypatch, seed
):
    """The connection drops before a request, or after the daemon has done it. That happens during resumption too."""
    chance, request, losses = random.Random(seed), Connection.request, []

    def unreliable(connection, fields, timeout):
        fate = chance.choices(["arrives", "request lost", "reply lost"], [4, 1, 1] if len(losses) < 6 else [1, 0, 0])[0]
        reply = request(connection, fields, timeout) if fate != "request lost" else None
        if fate != "arrives":
            losses.append(fate)
            raise DaemonError("The connection dropped.", "lost")
        return reply

    wave, events, position = audio("weather", 1.2, "lights", 1.2), [], 0
    monkeypatch.setattr(client_module, "_RETRY_SECONDS", 0.01)
    with Client(control, stream="kitchen") as client:
        monkeypatch.setattr(Connection, "request", unreliable)
        while position < len(wave):
            events += client.feed(wave[position : (position := position + chance.choice([1600, 1600, 8000, 40000]))])
        events += client.finish()
        while not losses:
            events += client.finish()
        monkeypatch.setattr(Connection, "request", request)
    assert stored(journal) == OLD + numbered(events)
    assert_well_formed(events)
    words = [word for each in of_type(events, "final") for word in each.words]
    assert all(before.end <= after.start + 0.011 for before, after in pairwise(words))
    # A word at which the connection drops may be heard as two others.
    assert Levenshtein.distance(text_of(events).split(), f"{WEATHER} {LIGHTS}".split()) <= 2


def test_a_lock_is_named_and_not_blamed_on_the_disk(journal):
    with closing(sqlite3.connect(journal)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(DaemonError, match="Another program holds a lock"):
            Journal(journal)
        other.rollback()
        with closing(Journal(journal)) as ours:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(DaemonError, match="Another program holds a lock") as refusal:
                ours.add(final(3, "three"), "session")
            assert "disk" not in str(refusal.value)
            other.rollback()
            ours.add(final(3, "three"), "session")
    assert stored(journal) == [*OLD, (3, "three")]
