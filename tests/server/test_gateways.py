"""Clients written as vosk-server's and Home Assistant's are."""

import asyncio
import io
import json
import socket

import pytest
import soundfile
import soxr
from support import LIGHTS, STORY, WEATHER, audio, eventually, fetch, pcm, transcribe
from websockets.exceptions import ConnectionClosed, ConnectionClosedOK, InvalidStatus
from websockets.sync.client import connect
from wyoming.audio import AudioChunk, AudioStop
from wyoming.client import AsyncClient
from wyoming.info import Describe, Info

GATEWAYS = "--input", "none", "--vosk", "127.0.0.1:0", "--wyoming", "127.0.0.1:0", "--metrics", "127.0.0.1:0"
EOF, RESET = '{"eof" : 1}', '{"reset" : 1}'


@pytest.fixture
def daemon(serve):
    return serve(*GATEWAYS)


def frames(wave, size=8000):
    data = pcm(wave)
    return [data[start : start + size] for start in range(0, len(data), size)]


def exchange(client, *messages):
    replies = []
    for message in messages:
        client.send(message)
        replies.append(json.loads(client.recv(30)))
    return replies


def vosk(daemon, *messages, **config):
    with connect(daemon.vosk, proxy=None) as client:
        if config:
            client.send(json.dumps({"config": config}))
        replies = exchange(client, *messages, EOF)
        with pytest.raises(ConnectionClosedOK):
            client.recv(30)
    return replies


def texts(replies):
    return [reply["text"] for reply in replies if "text" in reply]


def test_vosk_replies(daemon):
    replies = vosk(daemon, *frames(soxr.resample(audio("weather", 1.5, "lights"), 16000, 8000), 4001))
    assert texts(replies) == [WEATHER, LIGHTS]
    assert {tuple(reply) for reply in replies} == {("partial",), ("result", "text")}
    assert any(reply.get("partial", "").startswith("the weather") for reply in replies)
    assert [sorted(word) for word in replies[-1]["result"]] == [["conf", "end", "start", "word"]] * 8

    two_in_one = pcm(audio("weather", 1.5, "lights", 1.5))
    replies = vosk(daemon, two_in_one, pcm(audio("yes")), RESET, sample_rate=16000.0, words=0, model="/etc")
    assert replies[0] == {"text": f"{WEATHER} {LIGHTS}"} and replies[2:] == [{"text": "yes"}, {"text": ""}]

    _, result, empty = vosk(daemon, pcm(audio("name")), RESET, sample_rate=16000, max_alternatives=3)
    assert len({option["text"] for option in result["alternatives"]}) == 3
    for option in result["alternatives"]:
        assert [word["word"] for word in option["result"]] == option["text"].split() and option["confidence"] > 0
    assert empty == {"alternatives": [{"text": "", "confidence": 1.0}]}


def test_vosk_answers_a_ping_during_a_long_frame_and_refuses_one_too_long(daemon):
    with connect(daemon.vosk, proxy=None) as client:
        client.send(json.dumps({"config": {"sample_rate": 16000}}))
        client.send(pcm(audio(*["story", 1] * 10)))
        assert client.ping().wait(30)
        with pytest.raises(TimeoutError):
            client.recv(0)
        assert json.loads(client.recv(120))["text"].startswith(STORY)
        with pytest.raises(ConnectionClosed):
            exchange(client, bytes(17 << 20))
    assert fetch(daemon.vosk.replace("ws", "http", 1), "/")[0] == 426


def test_vosk_phrase_lists(daemon):
    def heard(*phrases):
        wave = audio("seven", "yes", 2, "weather", 2)
        return [text for text in texts(vosk(daemon, *frames(wave), sample_rate=16000, phrase_list=phrases)) if text]

    first, *others = heard("yes no Seven eight", "[unk]")
    assert first == "seven yes" and set(others) == {"[unk]"}
    assert heard("yes no seven eight") == ["seven yes"]


def test_vosk_skips_unreadable_phrases_and_takes_null_for_no_words(daemon):
    phrases = ["yes", "你好", "no " + "a" * 200, "seven"]
    *_, result = vosk(daemon, pcm(audio("yes")), sample_rate=16000, phrase_list=phrases, words=None)
    assert result == {"text": "yes"}
    assert "Skipped 2 of the 4 entries" in daemon.stderr.readline()
    many = [f"number {number}" for number in range(300)]
    assert texts(vosk(daemon, pcm(audio("yes")), sample_rate=16000, phrase_list=[*many, *phrases])) == ["yes"]
    with connect(daemon.vosk, proxy=None) as client:
        client.send(json.dumps({"config": {"phrase_list": ["你好", "[unk]"]}}))
        assert exchange(client, b"ab")[0]["code"] == "bad_grammar"


def test_vosk_refuses_foreign_pages_and_explains_bad_frames(daemon):
    for origin in "http://example.test", "null", "http://localhost.example.test":
        with pytest.raises(InvalidStatus, match="403"):
            connect(daemon.vosk, origin=origin, proxy=None)
    for messages, hint in [
        (["hello"], "binary"),
        (['{"dance": 1}'], "eof"),
        (['{"config": {"phrase_list": 5}}'], "phrase_list"),
        (['{"config": {"sample_rate": 1}}', b"ab"], "sample rate"),
    ]:
        with connect(daemon.vosk, origin="http://localhost:8080", proxy=None) as client:
            for message in messages:
                client.send(message)
            assert hint in json.loads(client.recv(30))["error"]
            with pytest.raises(ConnectionClosed, match="1008"):
                client.recv(30)


def test_a_dropped_connection_frees_its_stream_and_sigterm_sends_the_last_words(daemon):
    with connect(daemon.vosk, proxy=None) as dropped:
        exchange(dropped, b"ab")
        assert "streamrec_streams 1.0" in fetch(daemon.metrics, "/metrics")[1]
        dropped.socket.shutdown(socket.SHUT_RDWR)
        eventually(lambda: "streamrec_streams 0.0" in fetch(daemon.metrics, "/metrics")[1])
    with connect(daemon.vosk, proxy=None) as client:
        client.send('{"config": {"sample_rate": 16000}}')
        exchange(client, pcm(audio("weather")))
        daemon.terminate()
        assert json.loads(client.recv(30))["text"] == WEATHER
        assert daemon.wait(20) == 0


def test_wyoming(daemon, monkeypatch):
    monkeypatch.setattr("wyoming.event._VERSION_NUMBER", "1.11.0")  # Whichever release is installed.

    async def talk():
        async with AsyncClient.from_uri(daemon.wyoming) as client:
            await client.write_event(Describe().event())
            info = Info.from_event(await client.read_event())
            story = await transcribe(client, pcm(audio("story")), language="en-US")
            name = await transcribe(
                client, (audio("name") * 2**31).astype("<i4").tobytes(), 4, transcript_names=["Zorblax", "你好"]
            )
            return info, story, name, await transcribe(client, b""), await transcribe(client, b"ab", language="de")

    info, (start, *chunks, transcript, _), name, nothing, foreign = asyncio.run(talk())
    assert info.asr[0].supports_transcript_streaming and info.asr[0].models[0].languages == ["en"]
    assert (start.type, transcript.type, transcript.data["text"]) == ("transcript-start", "transcript", STORY)
    assert len(chunks) > 3 and all(f"{STORY} ".startswith(f"{chunk.data['text']} ") for chunk in chunks)
    assert "zorblax" in name[-2].data["text"] and nothing[-2].data["text"] == ""
    assert "Ask for en" in foreign[-1].data["text"]


def test_wyoming_takes_unsigned_8_bit_and_24_bit_audio(daemon):
    async def talk(data, width):
        async with AsyncClient.from_uri(daemon.wyoming) as client:
            await client.write_event(AudioChunk(16000, width, 1, data).event())
            await client.write_event(AudioStop().event())
            while (event := await client.read_event()).type not in ("transcript", "error"):
                pass
            return event.data["text"]

    for subtype, width in ("PCM_U8", 1), ("PCM_24", 3):
        soundfile.write(file := io.BytesIO(), audio("weather"), 16000, subtype, "LITTLE", "RAW")
        assert asyncio.run(talk(file.getvalue(), width)) == WEATHER


def test_wyoming_appends_chunks_for_older_clients_and_refuses_nonsense(daemon, monkeypatch):
    async def talk():
        async with AsyncClient.from_uri(daemon.wyoming) as client:
            return await transcribe(client, pcm(audio("story")))

    monkeypatch.setattr("wyoming.event._VERSION_NUMBER", "1.7.2")
    assert "".join(event.data["text"] for event in asyncio.run(talk()) if event.type == "transcript-chunk") == STORY
    for line, hint in [
        (b"GET / HTTP/1.1", b"not a Wyoming event"),
        (b"[1]", b"not a Wyoming event"),
        (b'{"type": "audio-chunk", "payload_length": 99999999999}', b"16 MiB"),
        (b'{"type": "audio-chunk", "data": {"rate": 16000, "width": 9, "channels": 1}}', b"width"),
    ]:
        with socket.create_connection(("127.0.0.1", int(daemon.wyoming.rpartition(":")[2])), 30) as client:
            client.sendall(line + b"\n")
            assert hint in client.makefile("rb").read()
