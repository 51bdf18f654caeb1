"""OpenAI's realtime sessions, through the `openai` package. Each event is checked against its types."""

import base64
import io
import json

import pytest
import soundfile
import soxr
from media import encode
from openai.types.beta.realtime import RealtimeServerEvent as OlderEvent
from openai.types.realtime import RealtimeServerEvent
from pydantic import TypeAdapter
from support import HTTP, LIGHTS, STORY, WEATHER, audio, openai_client
from websockets.exceptions import ConnectionClosed

EVENTS, OLDER_EVENTS = TypeAdapter(RealtimeServerEvent), TypeAdapter(OlderEvent)


@pytest.fixture
def daemon(serve):
    return serve(*HTTP)


@pytest.fixture
def session(daemon):
    with openai_client(daemon).realtime.connect(
        model="gpt-4o-transcribe", websocket_connection_options={"proxy": None}
    ) as session:
        assert until(session, "session.created")[0].session.audio.input.format.rate == 24000
        yield session


def until(session, ending, types=EVENTS):
    events = [types.validate_json(session.recv_bytes())]
    while not events[-1].type.endswith(ending):
        assert events[-1].type != "error", events[-1]
        events.append(types.validate_json(session.recv_bytes()))
    return events


def update(session, **settings):
    session.session.update(session={"type": "transcription", "audio": {"input": settings}})
    return until(session, "session.updated")


def speak(session, *parts, rate=24000, subtype="PCM_16"):
    soundfile.write(file := io.BytesIO(), soxr.resample(audio(*parts), 16000, rate), rate, subtype, "LITTLE", "RAW")
    for start in range(0, file.tell(), 2401):
        session.input_audio_buffer.append(audio=base64.b64encode(file.getvalue()[start : start + 2401]).decode())


def turn(session, types=EVENTS):
    """The next item's events by the last part of their type, once its deltas are known to add up."""
    events = until(session, "completed", types)
    deltas = [event for event in events if event.type.endswith("delta")]
    assert "".join(event.delta for event in deltas) == events[-1].transcript
    assert {event.item_id for event in deltas} <= {events[-1].item_id}
    return {event.type.rpartition(".")[2]: event for event in events} | {"deltas": len(deltas)}


def test_server_turn_detection(session):
    speak(session, 1, "story", 1.5, "lights", 1.5)
    first, second = turn(session), turn(session)
    assert list(first)[:-1] == ["speech_started", "delta", "speech_stopped", "committed", "added", "completed"]
    assert (first["completed"].transcript, second["completed"].transcript) == (STORY, LIGHTS) and first["deltas"] > 3
    assert 900 < first["speech_started"].audio_start_ms < 1400
    assert first["speech_stopped"].audio_end_ms == pytest.approx(1000 + len(audio("story")) / 16, abs=500)
    assert second["committed"].previous_item_id == first["committed"].item_id != second["committed"].item_id

    update(session, turn_detection={"type": "server_vad", "silence_duration_ms": 2000})
    speak(session, "weather", 1.2, "lights", 2.5, "yes")
    assert turn(session)["completed"].transcript == f"{WEATHER} {LIGHTS}"
    session.input_audio_buffer.commit()
    assert turn(session)["completed"].transcript == "yes"


def test_manual_turns_formats_and_prompts(session):
    assert update(session, turn_detection=None)[-1].session.audio.input.turn_detection is None
    speak(session, "weather", 1.5, "lights")
    session.input_audio_buffer.commit()
    events = turn(session)
    assert events["completed"].transcript == f"{WEATHER} {LIGHTS}" and "speech_started" not in events
    speak(session, "story")
    session.input_audio_buffer.clear()
    until(session, "cleared")
    for kind, subtype in ("audio/pcmu", "ULAW"), ("audio/pcma", "ALAW"):
        update(session, format={"type": kind})
        speak(session, "weather", rate=8000, subtype=subtype)
        session.input_audio_buffer.commit()
        assert turn(session)["completed"].transcript == WEATHER
    update(session, format={"type": "audio/pcm", "rate": 24000})
    for prompt in "Zorblax", "":
        update(session, transcription={"prompt": prompt, "language": "en"})
        speak(session, "name")
        session.input_audio_buffer.commit()
        assert ("zorblax" in turn(session)["completed"].transcript.lower()) == bool(prompt)


@pytest.mark.parametrize("model", ["gpt-live-transcribe", "gpt-realtime-whisper"])
def test_models_without_turn_detection_give_one_item_for_a_commit(daemon, session, model):
    assert update(session, transcription={"model": model})[-1].session.audio.input.turn_detection is None
    speak(session, "weather", 1.5, "lights", 1.5)
    session.input_audio_buffer.commit()
    events = turn(session)
    assert events["completed"].transcript == f"{WEATHER} {LIGHTS}" and "speech_started" not in events
    with openai_client(daemon).realtime.connect(model=model, websocket_connection_options={"proxy": None}) as named:
        assert until(named, "session.created")[0].session.audio.input.turn_detection is None
        update(named, transcription={"model": model}, turn_detection={"type": "server_vad"})
        update(named, transcription={"model": model, "language": "en"})
        speak(named, "yes", 1.5)
        assert turn(named)["completed"].transcript == "yes"


def test_whispers_deltas_add_up_to_the_written_form(whisper, session):
    speak(session, "story", 1.5)
    events = turn(session)
    assert events["completed"].transcript.startswith("The old man") and events["deltas"] > 1
    assert events["completed"].transcript.endswith("wife.")


def test_the_older_form(daemon):
    with openai_client(daemon).beta.realtime.connect(
        model="any", websocket_connection_options={"proxy": None}
    ) as session:
        assert json.loads(session.recv_bytes())["type"] == "transcription_session.created"
        wishes = {"input_audio_format": "g711_ulaw", "input_audio_transcription": {"model": "whisper-1"}}
        session.transcription_session.update(session=wishes)
        assert until(session, "updated", OLDER_EVENTS)[0].session.input_audio_format == "g711_ulaw"
        speak(session, "weather", 1.5, rate=8000, subtype="ULAW")
        events = turn(session, OLDER_EVENTS)
        assert events["completed"].transcript == WEATHER and events["created"].item.id == events["completed"].item_id


def test_errors_leave_the_session_as_it_was_and_sigterm_completes_the_turn(daemon, session):
    def settings(**given):
        return {"type": "session.update", "session": {"audio": {"input": given}}}

    for event, hint in [
        ({"type": "input_audio_buffer.commit"}, "empty"),
        ({"type": "input_audio_buffer.append", "audio": "no base64!"}, "base64"),
        ({"type": "response.create"}, "only transcribes"),
        ({"type": "session.update", "session": 5}, "object"),
        (settings(format={"type": "audio/opus"}), "audio/pcmu"),
        (settings(transcription={"model": "basic", "language": "de"}), "needs Whisper"),
    ]:
        session.send_raw(json.dumps(event | {"event_id": "mine"}))
        (reply,) = until(session, "error")
        assert reply.error.event_id == "mine" and hint in reply.error.message
    speak(session, "weather")
    deltas = update(session)[:-1]
    daemon.terminate()
    events = deltas + until(session, "completed")
    assert "".join(getattr(event, "delta", "") for event in events) == events[-1].transcript == WEATHER
    assert daemon.wait(20) == 0


def test_compressed_audio_ends_the_session(session):
    session.input_audio_buffer.append(audio=base64.b64encode(encode(audio("yes"), "webm", "libopus")).decode())
    assert "compressed (WebM)" in until(session, "error")[0].error.message
    with pytest.raises(ConnectionClosed, match="1008"):
        session.recv_bytes()
