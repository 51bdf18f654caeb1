"""Fetching and keeping Whispers, with a mock of the hub on loopback."""

import hashlib
import json
import os
import resource
import shutil
import subprocess
import sys
import threading
import time
import zipfile
from email.utils import formatdate
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import support
from support import audio, free_port, path, run
from tiny_whisper import write_whisper

from streamrec import Client, DaemonError, ModelError, Recognizer
from streamrec.events import Final
from streamrec.models.pinned import Pinned
from streamrec.whisper.cache import PINS

BASE, TUNED = "openai/whisper-base", "someone/tuned"
PIN_TINY = """
from streamrec._entry import main
from streamrec.whisper.cache import PINS
PINS[0].files.update({})
main()
"""


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        name, _, place = self.path[1:].partition("/resolve/")
        revision, _, file = place.partition("/")
        server, file = self.server, self.server.folder / file
        is_there = name in (BASE, TUNED) and revision in server.revisions and file.is_file()
        status, headers = server.refuse(self.command, file.name) or (200 if is_there else 404, {})
        if revision:
            server.requests.append((time.monotonic(), status, revision))
        data = file.read_bytes() if status == 200 else b""
        self.send_response(status)
        usual = {
            "X-Repo-Commit": "0" * 40,
            "ETag": f'"{hashlib.sha256(data).hexdigest()}"',
            "Content-Length": len(data),
        }
        for header in (usual | headers).items():
            self.send_header(*header)
        self.end_headers()
        return data

    def do_GET(self):
        data = self.do_HEAD()
        if data and self.path.endswith(".safetensors"):
            self.server.downloads += 1
            data = self.server.spoil(data)
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """It publishes a tiny Whisper, which the command is made to pin as `good`."""
    write_whisper(tmp_path / "published")
    sums = {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in (tmp_path / "published").iterdir()}
    monkeypatch.setattr(support, "COMMAND", [sys.executable, "-c", PIN_TINY.format(sums)])
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.folder, server.spoil, server.downloads = tmp_path / "published", lambda data: data, 0
        server.revisions, server.requests, server.refuse = [PINS[0].version, "main"], [], lambda method, file: None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("HF_HOME", str(tmp_path / "other-programs"))
        monkeypatch.setenv("STREAMREC_CACHE", str(tmp_path / "cache"))
        for name in (
            "HF_HUB_OFFLINE",
            "HF_HUB_CACHE",
            *(name for name in os.environ if name.lower().endswith("_proxy")),
        ):
            monkeypatch.delenv(name, raising=False)
        yield server
        server.shutdown()


def quality_heard(*options):
    out, err = run("transcribe", path("yes"), "--format", "events", *options)
    return "good" if '"good"' in out else "basic", err


def stored_files(tmp_path):
    return [file for file in (tmp_path / "cache").rglob("*") if file.is_file() and file.suffix != ".lock"]


def test_auto_downloads_nothing_and_is_good_while_that_is_installed(hub):
    assert quality_heard()[0] == "basic" and hub.downloads == 0
    assert quality_heard("--quality", "good")[0] == quality_heard()[0] == "good" and hub.downloads == 1
    assert "not installed" not in run("models")[0].splitlines()[1]
    run("models", "remove", "good")
    assert "not installed" in run("models")[0].splitlines()[1]


def test_two_processes_download_once(hub, spawn):
    both = [spawn([*support.COMMAND, "models", "get"], stderr=subprocess.PIPE, text=True) for _ in range(2)]
    assert [process.wait() for process in both] == [0, 0] and hub.downloads == 1


@pytest.mark.parametrize(
    ("spoil", "said"), [(lambda data: data[:9000], "cut off"), (lambda data: data[::-1], "damaged")]
)
def test_a_spoiled_download_leaves_nothing(hub, tmp_path, spoil, said):
    hub.spoil = spoil
    assert said in run("models", "get", code=1)[1]
    assert not stored_files(tmp_path)


def test_a_full_disk_and_no_network_are_named(hub, tmp_path, monkeypatch):
    small_disk = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (500_000, 500_000))
    assert "Make room" in run("models", "get", code=1, preexec_fn=small_disk)[1]
    monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{free_port()}")
    assert "network is down" in run("models", "get", code=1)[1]
    assert not stored_files(tmp_path)


def test_a_damaged_copy_is_never_used_and_is_mended(hub, tmp_path):
    run("models", "get")
    with next((tmp_path / "cache").rglob("tensors.bin")).open("r+b") as file:
        file.seek(100_000)
        file.write(b"rot")
    quality, err = quality_heard()
    assert quality == "basic" and "is damaged. Run `streamrec models get" in err
    assert quality_heard("--quality", "good")[0] == "good" and hub.downloads == 2


def test_wrong_names_folders_and_languages(hub, tmp_path):
    assert "no open model" in run("models", "get", "nobody/nothing", code=1)[1]
    (tmp_path / "empty").mkdir()
    assert "it has no config.json" in run("models", "get", tmp_path / "empty", code=1)[1]
    assert "needs Whisper" in run("transcribe", path("yes"), "--language", "de", code=1)[1]
    assert "one of: de, en" in run("transcribe", path("yes"), "--quality", "good", "--language", "xx", code=1)[1]


def test_clients_can_neither_name_a_path_nor_start_a_download(hub, serve):
    daemon = serve("--input", "none")
    with pytest.raises(ModelError, match="models get"):
        Client(daemon.control, quality="good")
    for name in str(hub.folder), BASE:
        with pytest.raises(DaemonError, match="quality"):
            Client(daemon.control, quality=name)
    assert hub.downloads == 0


def test_a_quality_is_pinned_also_on_a_mirror_with_only_the_main_branch(hub, tmp_path):
    run("models", "get")
    assert {revision for *_, revision in hub.requests} == {PINS[0].version}
    run("models", "remove", "good")
    hub.revisions = ["main"]
    run("models", "get")
    run("models", "remove", "good")
    weights = hub.folder / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-4] + bytes(4))
    assert "another checksum" in run("models", "get", code=1)[1]
    assert not stored_files(tmp_path)
    run("models", "get", TUNED)


@pytest.mark.parametrize(("method", "status", "as_date"), [("HEAD", 429, False), ("GET", 503, True)])
def test_a_busy_hub_is_asked_again_when_it_says(hub, method, status, as_date):
    def refuse_once(*request):
        if request == (method, "model.safetensors") and all(each[1] == 200 for each in hub.requests):
            return status, {"Retry-After": formatdate(time.time() + 3, usegmt=True) if as_date else 2}

    hub.refuse = refuse_once
    assert f"busy (HTTP {status})" in run("models", "get")[1]
    refused = next(index for index, each in enumerate(hub.requests) if each[1] == status)
    assert hub.requests[refused + 1][0] - hub.requests[refused][0] > 1.9


def test_the_real_cause_is_named_before_any_weights_are_fetched(hub, monkeypatch):
    def said():
        return run("models", "get", TUNED, code=1)[1]

    hub.refuse = lambda *_: (429, {"Retry-After": 3590})
    assert "Try again in 60 minutes" in said()
    hub.refuse = lambda *_: (403, {"X-Error-Code": "GatedRepo"})
    assert "it is gated" in said()
    hub.refuse = lambda *_: None
    (hub.folder / "config.json").write_text('{"model_type": "bert"}')
    assert f"{TUNED} is not a whole Whisper model" in said()
    (hub.folder / "tokenizer.json").unlink()
    assert "has no tokenizer" in said()
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert "HF_HUB_OFFLINE" in said() and hub.downloads == 0


@pytest.mark.parametrize(
    ("file", "fields", "language"),
    [
        ("generation_config.json", {"language": "German"}, "de"),
        ("generation_config.json", {"language": "<|de|>"}, "de"),
        ("config.json", {"forced_decoder_ids": [[1, 259], [2, 260]]}, "de"),
        ("generation_config.json", {"forced_decoder_ids": [[1, None], [2, 260]]}, "en"),
    ],
)
def test_a_fine_tuned_model_hears_its_own_language_unless_told_otherwise(hub, model, file, fields, language):
    def heard(**settings):
        recognizer = Recognizer(model, config={"quality": str(hub.folder), **settings})
        events = recognizer.feed(audio("yes")) + recognizer.finish()
        return {event.language for event in events if isinstance(event, Final)}

    (hub.folder / file).write_text(json.dumps(json.loads((hub.folder / file).read_text()) | fields))
    assert heard() == {language} and heard(language="en") == {"en"}


def test_a_helper_model_comes_whole_from_the_hub_or_a_wheel(hub, tmp_path):
    files = {"config.json": hashlib.sha256((hub.folder / "config.json").read_bytes()).hexdigest()}
    with zipfile.ZipFile(wheel := tmp_path / "helper-1.0-py3-none-any.whl", "w") as archive:
        archive.write(hub.folder / "config.json", "config.json")
    for source, version in (TUNED, PINS[0].version), ("helper", "1.0"):
        for sums, is_right in ({"config.json": "0" * 64}, False), (files, True):
            model = Pinned("small", source, version, 1, sums)
            if source == "helper":
                model.folder.mkdir(exist_ok=True)
                shutil.copy(wheel, model.folder)
            script = f"from streamrec.models.pinned import Pinned; {model!r}.get()"
            said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
            assert model.is_installed() == model.path("config.json").exists() == is_right == ("checksum" not in said)
    assert (model.folder / wheel.name).exists()
