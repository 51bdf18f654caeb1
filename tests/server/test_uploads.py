"""OpenAI's transcription route, through the `openai` package, which also checks each response against its types."""

import base64
import http.client
import io
import json
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack

import numpy as np
import openai
import pytest
import soundfile
from media import encode
from openai.types import ErrorObject
from support import HTTP, LIGHTS, STORY, WEATHER, audio, eventually, fetch, openai_client, path, run

from streamrec.audio.files import read_mono
from streamrec.stages.speakers.resemblyzer import VOICES


@pytest.fixture
def daemon(serve):
    return serve(*HTTP)


def wav(wave, rate=16000, form="WAV"):
    soundfile.write(file := io.BytesIO(), wave, rate, format=form)
    return file.getvalue()


def upload(daemon, data, name="talk", **options):
    return openai_client(daemon).audio.transcriptions.create(file=(name, data), **{"model": "whisper-1"} | options)


def refusal(daemon, data, **options):
    with pytest.raises(openai.APIStatusError) as caught:
        upload(daemon, data, **options)
    ErrorObject.model_validate(caught.value.body)
    return caught.value


def ask(daemon, method, route, headers=None, body=None):
    connection = http.client.HTTPConnection(daemon.http.removeprefix("http://"), timeout=20)
    connection.request(method, route, body, headers or {})
    with connection.getresponse() as response:
        return response.status, response.read().decode(), response.headers


def configured(serve, folder, settings, *options):
    (folder / "config.toml").write_text(f"[server]\n{settings}")
    return serve(*HTTP, "--config", folder / "config.toml", *options)


def test_any_file_name_is_taken(daemon):
    for name in "Meeting; notes; final.wav", 'a "b"; name="model"; c\\', "会議; ü; 100%.wav":
        assert upload(daemon, wav(audio("yes")), name).text == "yes"
    assert "会議; ü; 1.wav" in refusal(daemon, b"no audio", name="会議; ü; 1.wav").body["message"]


def test_formats(daemon, tmp_path):
    (file := tmp_path / "talk.wav").write_bytes(data := wav(audio("weather", 1.5, "story")))
    both = f"{WEATHER} {STORY}"
    assert upload(daemon, data, language="en-US", temperature=0.2).text == both
    assert upload(daemon, data, response_format="text") == f"{both}\n"
    for form in "srt", "vtt":
        assert upload(daemon, data, response_format=form) == run("transcribe", file, "--format", form)[0]
    narrow = upload(daemon, data, response_format="vtt", extra_body={"subtitle_width": 30})
    assert max(map(len, narrow.splitlines())) <= 30

    verbose = upload(daemon, data, response_format="verbose_json", timestamp_granularities=["word", "segment"])
    assert (verbose.language, verbose.duration) == ("en", pytest.approx(soundfile.info(file).duration, abs=0.001))
    assert [segment.text for segment in verbose.segments] == [f" {WEATHER}", f" {STORY}"]
    assert [word.word for word in verbose.words] == both.split()
    assert verbose.words[8].start == verbose.segments[1].start > verbose.segments[0].end + 1

    *deltas, done = upload(daemon, data, stream=True, include=["logprobs"])
    assert [event.delta for event in deltas] == [WEATHER, f" {STORY}"]
    assert (done.text, len(done.logprobs)) == (both, len(both.split()))


def test_media_models_and_hints(daemon):
    for container, codec in ("mp4", "aac"), ("webm", "libopus"), ("mp3", "libmp3lame"):
        assert upload(daemon, encode(audio("lights"), container, codec)).text == LIGHTS
    assert upload(daemon, wav(np.zeros(800)), response_format="verbose_json").segments == []
    models = [model.id for model in openai_client(daemon).models.list()]
    assert upload(daemon, path("yes").read_bytes(), model=models[0]).text == "yes" and "basic" in models

    name = path("name").read_bytes()
    assert "zorblax" not in upload(daemon, name).text
    for prompt in (
        "Zorblax",
        "Glossary: Zorblax, 你好",
        "We write to the people of Zorblax about the weather, as I said.",
    ):
        assert upload(daemon, name, prompt=prompt).text.lower() == "please send the letter to zorblax today"
    assert (
        "zorblax" in upload(daemon, name, extra_body={"keywords": ["Zorblax"], "languages": ["en", "de"]}).text.lower()
    )


def test_whisper_gets_the_language_and_prompt_and_gives_the_written_form(whisper, serve):
    daemon, data = serve(*HTTP), path("order").read_bytes()
    verbose = upload(daemon, data, response_format="verbose_json")
    assert verbose.text.startswith("Can I have") and verbose.text.endswith("milk?")
    assert (verbose.words[-1].word, verbose.segments[0].text) == ("milk", f" {verbose.text}")
    assert upload(daemon, data, prompt="so i said to her that it was fine and she said okay").text.islower()
    assert upload(daemon, data, model="basic").text.islower()
    assert upload(daemon, data, language="de-DE", response_format="verbose_json").language == "de"
    assert refusal(daemon, data, language="xx").status_code == 400


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs espeak-ng")
@pytest.mark.filterwarnings("ignore:deprecated")  # OpenAI is retiring its own translations.
def test_several_languages_and_translation(whisper, daemon, tmp_path):
    german = "Guten Morgen, meine Damen und Herren, ich habe heute leider keine Zeit."
    subprocess.run(["espeak-ng", "-v", "de", "-s", "140", "-w", file := tmp_path / "de.wav", german], check=True)
    both = wav(np.concatenate([audio("story", 1.5), read_mono(file) / 2]))
    result = upload(daemon, both, languages=["en-US", "de"])
    assert (
        [each.code for each in result.languages] == ["en", "de"] and "old man" in result.text and "Zeit" in result.text
    )
    assert upload(daemon, file.read_bytes(), languages=["fr", "nl"]).languages[0].code != "de"
    assert upload(daemon, file.read_bytes(), languages=["zu", "en"]).languages[0].code == "de"

    translate = openai_client(daemon).audio.translations.create
    assert "good morning" in translate(model="whisper-1", file=file).text.lower()
    verbose = translate(model="whisper-1", file=file, response_format="verbose_json")
    assert verbose.language == "english" and "time" in verbose.segments[-1].text
    with pytest.raises(openai.BadRequestError, match="Translation needs Whisper"):
        translate(model="basic", file=file)


def test_diarized_json(helper_model, serve):
    def url(data):
        return f"data:audio/webm;codecs=opus;base64,{base64.b64encode(data).decode()}"

    def said(segments):
        return [(segment.speaker, segment.text.split()[1]) for segment in segments]

    helper_model(VOICES)
    daemon, data = serve(*HTTP), wav(audio("story", 1, "weather", 1, "lights", 1, "order"))
    form = {"model": "gpt-4o-transcribe-diarize", "response_format": "diarized_json", "chunking_strategy": "auto"}
    result = upload(daemon, data, **form)
    assert said(result.segments) == [("A", "old"), ("B", "weather"), ("A", "turn"), ("B", "I")]
    assert " ".join(segment.text for segment in result.segments) == result.text and result.segments[1].start > 6

    voice = url(encode(audio("coffee", "name"), "webm", "libopus"))
    *events, done = upload(
        daemon, data, stream=True, known_speaker_names=["1"], known_speaker_references=[voice], **form
    )
    deltas, segments = events[::2], events[1::2]
    assert said(segments) == [("A", "old"), ("1", "weather"), ("A", "turn"), ("1", "I")]
    assert [each.segment_id for each in deltas] == [each.id for each in segments]
    assert "".join(each.delta for each in deltas) == done.text == result.text
    assert "[2]" in upload(daemon, data, response_format="srt", extra_body={"speakers": 2})

    for references, options, hint in [
        ([voice, voice], form, "one recording for each"),
        (["anna.wav"], form, "not a data URL"),
        ([url(b"no audio")], form, "Anna is damaged"),
        ([url(wav(audio(3)))], form, "no speech"),
        ([url(wav(audio(31)))], form, "over 30 s"),
        ([voice], {}, "diarized_json"),
    ]:
        error = refusal(daemon, data, known_speaker_names=["Anna"], known_speaker_references=references, **options)
        assert error.status_code == 400 and hint in error.message


def test_a_short_upload_does_not_wait_for_long_ones(serve):
    daemon = serve(*HTTP, preexec_fn=lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]))
    data = wav(np.tile(audio("story", 1), 100))
    with ExitStack() as stack:
        for _ in range(4):  # As many as run at once on a core.
            stack.enter_context(upload(daemon, data, stream=True))
        assert upload(daemon, path("yes").read_bytes()).text == "yes"
        eventually(lambda: "streamrec_streams 4.0" in fetch(daemon.metrics, "/metrics")[1])


def test_an_upload_needs_no_wake_phrase(serve):
    assert upload(serve(*HTTP, "--wake", "hey computer"), path("weather").read_bytes()).text == WEATHER


def test_bad_requests(daemon):
    yes = path("yes").read_bytes()
    for data, options, param, hint in [
        (b"", {}, "file", "talk is empty"),
        (b"just some text", {"name": "notes.txt", "stream": True}, "file", "notes.txt is damaged, or is not an audio"),
        (yes, {"response_format": "xml"}, "response_format", "verbose_json"),
        (yes, {"model": "basic", "language": "de"}, None, "needs Whisper"),
        (yes, {"extra_body": {"subtitle_lines": 0}}, None, "1 to 4 lines"),
    ]:
        error = refusal(daemon, data, **options)
        assert (error.status_code, error.param) == (400, param) and hint in error.message
    route, form = "/v1/audio/transcriptions", {"Content-Type": "multipart/form-data; boundary=x"}
    for request, status, hint in [
        (("POST", route, {}, "{}"), 400, "not a form"),
        (("POST", route, form, "--x\r\nContent-Disposition: form-data; name=file\r\n\r\nab"), 400, "cut off"),
        (("POST", route, form, "--x\r\nContent-Disposition: form-data; name=a\r\n\r\nb\r\n--x--\r\n"), 400, "no file"),
        (("GET", route), 405, "POST"),
        (("GET", "/v1/realtime"), 400, "WebSocket"),
        (("POST", "/v1/chat/completions"), 404, route),
    ]:
        got, body, _ = ask(daemon, *request)
        assert got == status and hint in ErrorObject.model_validate(json.loads(body)["error"]).message

    cut = upload(daemon, wav(audio("weather", 1, "story"))[: 2 * 16000 * 3])
    assert cut.text == WEATHER and "cut off" in cut.warning


def test_limits(serve, tmp_path):
    daemon = configured(serve, tmp_path, "max_upload_megabytes = 1\nmax_upload_seconds = 60")
    assert refusal(daemon, bytes(1_100_000)).code == refusal(daemon, bytes(30_000_000)).code == "file_too_large"
    for data in (
        wav(np.zeros(8000 * 3600), 8000, "FLAC"),
        encode(np.zeros(16000 * 61, "f"), "adts", "aac", 8000, piped=True),
    ):
        error = refusal(daemon, data)
        assert (error.status_code, error.code) == (413, "audio_too_long")
    with socket.create_connection(("127.0.0.1", int(daemon.http.rpartition(":")[2])), 20) as client:
        headers = "Host: localhost\r\nContent-Length: 9000000000\r\nExpect: 100-continue"
        client.sendall(f"POST /v1/audio/transcriptions HTTP/1.1\r\n{headers}\r\n\r\n".encode())
        assert client.recv(12) == b"HTTP/1.1 413"
    assert upload(daemon, path("yes").read_bytes()).text == "yes"


def test_a_client_that_leaves_cancels_its_work_and_sigterm_is_explained(daemon):
    def metric(name):
        lines = fetch(daemon.metrics, "/metrics")[1].splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    data = wav(np.tile(audio("story", 1), 100))
    with upload(daemon, data, stream=True) as events:
        assert next(events).delta == STORY and metric("streamrec_streams ") == 1
    eventually(lambda: metric("streamrec_streams ") == 0)
    assert metric('streamrec_audio_seconds_total{pace="live"}') == 0 < metric("streamrec_audio_seconds_total") < 200

    with upload(daemon, data, stream=True) as events, pytest.raises(openai.APIError, match="stopping"):
        next(events)
        daemon.terminate()
        list(events)
    assert daemon.wait(20) == 0


def test_foreign_pages_and_hosts(serve, tmp_path):
    daemon = configured(serve, tmp_path, 'origins = ["https://app.example"]\nhosts = ["Speech.example"]')
    for header, values, status in [
        ("Origin", ["http://example.test", "null", "http://localhost.example.test", "http://["], 403),
        ("Host", ["example.test", "127.0.0.1.example.test:80", "192.0.2.1", "[", ""], 403),
        ("Origin", ["http://localhost:3000", "https://app.example"], 200),
        ("Host", ["localhost:8000", "[::1]:8000", "speech.example"], 200),
    ]:
        for value in values:
            got, _, headers = ask(daemon, "GET", "/v1/models", {header: value})
            allowed = value if (header, status) == ("Origin", 200) else None
            assert (got, headers["Access-Control-Allow-Origin"]) == (status, allowed), value
    preflight = {"Origin": "https://app.example", "Access-Control-Request-Headers": "authorization"}
    assert ask(daemon, "OPTIONS", "/v1/models", preflight)[2]["Access-Control-Allow-Headers"] == "authorization"


def test_keys(serve, tmp_path):
    (keys := tmp_path / "keys.txt").write_text("# The kitchen\r\nfirst-key\r\n\r\nsecond-key \r\n", "utf-16")
    daemon = serve(*HTTP, "--api-keys", keys)
    assert openai_client(daemon, "second-key").models.list().data
    assert refusal(daemon, path("yes").read_bytes()).status_code == 401
    assert [fetch(daemon.http, route)[0] for route in ("/v1/models", "/v1/stream", "/health", "/")] == [
        401,
        401,
        200,
        200,
    ]
    keys.write_text("first-key")
    with pytest.raises(openai.AuthenticationError):
        openai_client(daemon, "second-key").models.list()
    keys.write_text("")
    assert fetch(daemon.http, "/v1/models")[0] == 401

    own = "serve", "--input", "none", "--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*"
    assert "has no key" in run(*own, "--http", "0", "--api-keys", keys, code=1)[1]
    assert "Give --api-keys" in run(*own, "--http", "0.0.0.0:0", code=1)[1]
