"""OpenAI's realtime sessions, through the `openai` package. Each event is checked against its types."""

import base64
import io
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import soxr
from media import encode
from openai.types.beta.realtime import RealtimeServerEvent as OlderEvent
from openai.types.realtime import RealtimeServerEvent
from pydantic import TypeAdapter
from support import HTTP, LIGHTS, STORY, WEATHER, audio, fetch, hiss, openai_client
from websockets.exceptions import ConnectionClosed

EVENTS, OLDER_EVENTS = TypeAdapter(RealtimeServerEvent), TypeAdapter(OlderEvent)
CUT = 37120
"""The sample of the story after "walked down to"."""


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
    def receive():
        own = json.loads(data := session.recv_bytes())
        return SimpleNamespace(**own) if own["type"].startswith("streamrec.") else types.validate_json(data)

    events = [receive()]
    while not events[-1].type.endswith(ending):
        assert events[-1].type != "error", events[-1]
        events.append(receive())
    return events


def update(session, **settings):
    session.session.update(session={"type": "transcription", "audio": {"input": settings}})
    return until(session, "session.updated")


def steer(session, ending="session.updated", **fields):
    session.session.update(session={"type": "transcription", "streamrec": fields})
    return until(session, ending)


def speak(session, *parts, rate=24000, subtype="PCM_16"):
    wave = np.concatenate([part if isinstance(part, np.ndarray) else audio(part) for part in parts])
    soundfile.write(file := io.BytesIO(), soxr.resample(wave, 16000, rate), rate, subtype, "LITTLE", "RAW")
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


def test_semantic_vad_keeps_a_sentence_whole_and_its_wait_is_counted(whisper, daemon, session):
    update(session, turn_detection={"type": "semantic_vad", "eagerness": "low"})
    story, cut = audio("story"), CUT
    speak(session, story[:cut], 1.1, story[cut:], 4.5, "lights", 4.5)
    first, second = turn(session), turn(session)
    assert first["completed"].transcript.replace(",", "") == STORY.capitalize() + "." and first["deltas"] > 2
    assert first["completed"].streamrec["text"] == STORY and "turn" not in first
    assert second["completed"].transcript == LIGHTS.capitalize() + "."
    waits = dict(re.findall(r"streamrec_turn_wait_seconds_(count|sum) (.+)", fetch(daemon.metrics, "/metrics")[1]))
    assert float(waits["count"]) == 2 and 0.4 < float(waits["sum"]) < 8


def test_eagerness_noise_and_commit_under_semantic_vad(session):
    waits = []
    for eagerness in "high", "auto", "low":
        (reply,) = update(session, turn_detection={"type": "semantic_vad", "eagerness": eagerness})[-1:]
        assert reply.session.audio.input.turn_detection.eagerness == eagerness
        speak(session, audio("story")[:CUT], 5)
        events = turn(session)
        waits.append(events["speech_stopped"].audio_end_ms - events["speech_started"].audio_start_ms)
    assert waits[0] + 200 < waits[1] < waits[2] - 200
    speak(session, 0.05 * hiss(16000, 100, 6000), 2, "weather")
    session.input_audio_buffer.commit()
    kinds = [event.type.rpartition(".")[2] for event in update(session)]
    assert kinds.count("speech_started") == kinds.count("speech_stopped") == kinds.count("completed") > 0


def test_an_expected_answer_is_one_item(session):
    update(session, turn_detection={"type": "semantic_vad"})
    assert steer(session, expect="digits:3")[-1].session.streamrec["expect"] == "digits:3"
    speak(session, *["seven", 1.7] * 3)
    events = turn(session)
    assert events["completed"].streamrec["text"] == "seven seven seven"
    assert events["completed"].streamrec["values"] == {"answer": "777"}
    assert (events["turn"].state, events["turn"].item_id) == ("likely", events["completed"].item_id)


def test_only_an_interruption_starts_speech_over_a_prompt(whisper, session):
    update(session, turn_detection={"type": "semantic_vad"})
    steer(session, playing=True)
    speak(session, 1, "okay", 2)
    assert [(event.type, event.state) for event in update(session)[:-1]] == [("streamrec.turn", "backchannel")]
    speak(session, "wait", 3, "seven", 4)
    first, second = turn(session), turn(session)
    assert first["completed"].transcript.startswith("Wait") and next(iter(first)) == "speech_started"
    assert second["completed"].streamrec["text"] == "seven"


@pytest.mark.parametrize("detection", ["server_vad", "semantic_vad"])
def test_a_grammar_its_lists_and_the_dialogue_state(session, detection):
    def heard(name):
        speak(session, name, 3)
        return turn(session)["completed"]

    grammar = "public <light> = please turn (on | off) {state} the light in the <LIST:room> {room};"
    steer(session, grammar=grammar, lists={"room": [{"in": "kitchen", "out": 7}, "hall"]})
    update(session, turn_detection={"type": detection}, transcription={"prompt": "A new stream keeps them."})
    first = heard("lights")
    assert (first.streamrec["intent"], first.streamrec["values"]) == ("light", {"state": "on", "room": 7})
    assert (other := heard("weather")).streamrec["rejected"] and not other.transcript
    for refused, hint in [
        ({"grammar": "public <a> = (;"}, "line 1"),
        ({"grammar": ["yes"], "expect": "colour"}, "yes-no"),
        ({"grammar": ["yes"], "dialogue": {"state": "repeat", "item_id": "item_0"}}, "no such item"),
        ({"gramar": "yes"}, "grammar, lists"),
    ]:
        assert hint in steer(session, "error", **refused)[-1].error.message
    steer(session, dialogue={"state": "repeat", "item_id": first.item_id})
    assert (again := heard("lights")).streamrec["repeat_of"] == first.item_id and again.transcript == LIGHTS
    steer(session, dialogue="correction")
    assert heard("lights").transcript != LIGHTS
    steer(session, grammar=None, dialogue="normal")
    assert heard("weather").transcript == WEATHER


def test_a_partial_correction_gives_the_whole_item(session):
    def heard(*parts):
        speak(session, *parts)
        session.input_audio_buffer.commit()
        return turn(session)["completed"]

    update(session, turn_detection=None)
    grammar = f"public <it> = {WEATHER} | wake me at <LIST:hour> {{hour}} thirty on the twenty first;"
    steer(session, grammar=grammar, lists={"hour": ["eleven"]})
    first = heard("weather", 2, "alarm")
    assert first.streamrec["slots"] == {"hour": "eleven"} and first.streamrec["corrected"] is None
    steer(session, lists={"hour": ["eleven", "seven"]}, dialogue="correction")
    own = heard("seven").streamrec
    assert (own["repeat_of"], own["replaced"], own["slots"]) == (first.item_id, "eleven", {"hour": "seven"})
    assert own["corrected"] == f"{WEATHER} wake me at seven thirty on the twenty first"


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
        (settings(transcription={"grammar": "public <a> = yes;"}), "session.streamrec"),
        ({"type": "session.update", "session": {"expect": "digits"}}, "session.streamrec"),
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
