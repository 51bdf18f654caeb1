"""Names from a mock of Home Assistant, which follows `websocket_api`, `config` and `exposed_entities` of 2026.12."""

import asyncio
import json
import os
import signal
import threading
from functools import partial
from http import HTTPStatus
from pathlib import Path

import pytest
import soundfile
from support import HTTP, LIGHTS, audio, eventually, fetch, free_port, of_type, pcm, run, transcribe
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve as serve_sockets
from wyoming.client import AsyncClient

from streamrec import Client, subscribe

TOKEN = "eyJhbGciOiJIUzI1NiJ9." + "s3cret" * 20 + ".signature"
PORTS = "--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*"
TEMPLATES = """
intents:
  On:
    data:
      - sentences: ["please turn on the {name} in the {area}"]
        requires_context: {domain: light}
      - sentences: ["{name}"]
      - sentences: ["i would like a small {floor}"]
"""


class Home:
    def __init__(self):
        self.token, self.is_admin, self.logins, self.commands, self.port = TOKEN, True, [], [], free_port()
        self.states = {"light.a": "Hub Lamp", "switch.b": "Seven", "fan.c": "Привет", "scene.d": "🎉", "fan.e": "A (b"}
        self.exposed = {entity: {"conversation": True} for entity in [*self.states, "light.gone"]}
        self.exposed["switch.b"] = {"cloud.alexa": True}
        self.entries = {"light.a": {"aliases": [None], "name": "Light", "device_id": "hub", "next_name_part": "area"}}
        self.devices = [{"id": "hub", "name": "Hub", "name_by_user": None, "next_name_part": "area"}]
        self.areas = [{"area_id": "galley", "name": "Galley", "aliases": ["kitchen"], "floor_id": None}]
        self.floors = [{"floor_id": "coffee", "name": "Coffee", "aliases": [], "level": 1}]
        self.url, self._listeners = f"http://127.0.0.1:{self.port}", {}

    def start(self):
        def route(connection, request):
            if request.path == "/moved/api/websocket":
                (response := connection.respond(HTTPStatus.FOUND, "")).headers["Location"] = "/api/websocket"
                return response
            return None if request.path == "/api/websocket" else connection.respond(HTTPStatus.NOT_FOUND, "")

        self._server = serve_sockets(self._talk, "127.0.0.1", self.port, process_request=route)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def stop(self):
        self._server.shutdown()
        for socket in list(self._listeners):
            socket.close()

    def fire(self, kind, **data):
        for socket, numbers in list(self._listeners.items()):
            socket.send(json.dumps({"id": numbers[kind], "type": "event", "event": {"event_type": kind, "data": data}}))

    def state(self, entity):
        return {"entity_id": entity, "state": "off", "attributes": {"friendly_name": self.states[entity]}}

    def _talk(self, socket):
        socket.send(json.dumps({"type": "auth_required", "ha_version": "2026.12.2"}))
        self.logins.append(login := json.loads(socket.recv()))
        if login != {"type": "auth", "access_token": self.token}:
            return socket.send(json.dumps({"type": "auth_invalid", "message": f"Incorrectly formatted: {login}"}))
        socket.send(json.dumps({"type": "auth_ok", "ha_version": "2026.12.2"}))
        self._listeners[socket], last = {}, 0
        try:
            for message in map(json.loads, socket):
                reply = self._answer(socket, message) if message["id"] > last else {"error": {"code": "id_reuse"}}
                last = message["id"]
                socket.send(json.dumps({"id": last, "type": "result", "success": "result" in reply, **reply}))
        except ConnectionClosed:
            pass
        del self._listeners[socket]

    def _answer(self, socket, message):
        self.commands.append(command := message["type"])
        if command == "subscribe_events":
            self._listeners[socket][message["event_type"]] = message["id"]
        if command == "homeassistant/expose_entity/list" and not self.is_admin:
            return {"error": {"code": "unauthorized", "message": "Unauthorized"}}
        results = {
            "subscribe_events": None,
            "get_states": list(map(self.state, self.states)),
            "homeassistant/expose_entity/list": {"exposed_entities": self.exposed},
            "config/entity_registry/get_entries": {key: self.entries.get(key) for key in message.get("entity_ids", ())},
            "config/device_registry/list": self.devices,
            "config/area_registry/list": self.areas,
        } | ({} if self.floors is None else {"config/floor_registry/list": self.floors})
        return {"result": results[command]} if command in results else {"error": {"code": "unknown_command"}}


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home.yaml").write_text(TEMPLATES)
    (tmp_path / "token").write_text(f"# For streamrec\r\n\r\n{TOKEN} \r\n", "utf-16")
    (home := Home()).start()
    home.options = "--grammar", tmp_path / "home.yaml", "--home-assistant", home.url
    home.token_file = "--home-assistant-token-file", tmp_path / "token"
    yield home
    home.stop()


@pytest.fixture
def start(serve):
    return partial(serve, "--log-level", "debug", may_log_first=True)


def values(daemon, name):
    with Client(daemon.control) as client:
        return of_type(client.feed(audio(name)) + client.finish(), "final")[0].values


def whole_log(daemon):
    daemon.terminate()
    log = daemon.log + daemon.stderr.read()
    assert daemon.wait(20) == 0 and "s3cret" not in log and "Traceback" not in log
    return log


def test_names_are_read_and_followed(start, home, tmp_path):
    async def through_wyoming():
        async with AsyncClient.from_uri(daemon.wyoming) as client:
            return (await transcribe(client, pcm(audio("lights"))))[-2].data["text"]

    (lists := tmp_path / "lists.yaml").write_text("name: ['yes']")
    daemon = start(*HTTP, "--wyoming", "127.0.0.1:0", *home.options, *home.token_file, "--lists", lists)
    assert values(daemon, "lights") == {"name": "Light", "area": "Galley"}
    assert asyncio.run(through_wyoming()).lower() == LIGHTS
    assert [values(daemon, name) for name in ("coffee", "yes", "seven")] == [{"floor": "Coffee"}, {"name": "yes"}, {}]

    home.exposed["switch.b"]["conversation"] = True
    home.entries["switch.b"] = {"aliases": []}  # As an older release has it.
    home.fire("entity_registry_updated", action="update", entity_id="switch.b", changes={"options": {}})
    eventually(lambda: values(daemon, "seven") == {"name": "Seven"})
    reads, before = home.commands.count("get_states"), home.state("switch.b")
    home.fire("state_changed", entity_id="switch.b", old_state=before, new_state=before | {"state": "on"})
    lists.write_text("name: []")
    assert [values(daemon, name) for name in ("yes", "seven")] == [{}, {"name": "Seven"}]
    assert home.commands.count("get_states") == reads
    home.states["switch.b"] = "Light"  # Its domain does not fit the template.
    home.entries["light.a"] |= {"name": None, "next_name_part": "device"}
    home.devices[0]["name_by_user"] = "Seven!"
    home.fire("state_changed", entity_id="switch.b", old_state=before, new_state=home.state("switch.b"))
    eventually(lambda: values(daemon, "seven") == {"name": "Seven!"})
    assert not values(daemon, "lights")
    daemon.send_signal(signal.SIGHUP)
    while "Reloaded" not in daemon.log:
        daemon.log += daemon.stderr.readline()
    assert values(daemon, "seven") == {"name": "Seven!"}
    assert "s3cret" not in Path(f"/proc/{daemon.pid}/cmdline").read_text()
    assert "Left out Home Assistant's name 'Привет'" in (log := whole_log(daemon)) and "name '🎉'" in log


def test_it_starts_first_reconnects_and_takes_a_new_token(start, home, tmp_path):
    def is_up():
        return "streamrec_home_assistant_up 1.0" in fetch(daemon.metrics, "/metrics")[1]

    home.stop()
    daemon, home.floors = start(*HTTP, *home.options, *home.token_file), None
    assert not is_up() and not values(daemon, "lights") and "Trying again" in daemon.log
    home.start()
    eventually(is_up)
    home.stop()
    eventually(lambda: not is_up())
    assert values(daemon, "lights")["area"] == "Galley"
    home.token, home.areas[0]["name"] = TOKEN + "2", "Pantry"
    home.start()
    while "refused the token" not in daemon.log:
        daemon.log += daemon.stderr.readline()
    (tmp_path / "token").write_text(home.token)
    eventually(is_up)
    assert values(daemon, "lights")["area"] == "Pantry" and len(home.logins) == 3
    assert "answers again" in whole_log(daemon)


def test_the_daemons_own_input_gets_them_and_the_token_may_be_in_the_environment(start, home, tmp_path):
    soundfile.write(tmp_path / "in.wav", audio(*["lights", 1] * 10), 16000)
    environment = os.environ | {"STREAMREC_HOME_ASSISTANT_TOKEN": TOKEN}
    daemon = start("--input", tmp_path / "in.wav", *home.options, env=environment)
    areas = (final.values.get("area") for final in subscribe(daemon.publish, ["final.mic"], timeout=20))
    assert "Galley" in areas
    home.areas[0]["name"] = "Pantry"
    home.fire("area_registry_updated", action="update", area_id="galley")
    assert "Pantry" in areas
    whole_log(daemon)


def test_mistakes_are_explained_without_the_token(start, home):
    def error(*options):
        log = run("serve", "--input", "none", *PORTS, "--log-level", "debug", *options, code=1)[1]
        assert "s3cret" not in log
        return log

    assert "no token" in error(*home.options)
    assert "path of a file" in error(*home.options, "--home-assistant-token-file", TOKEN)
    assert "no password" in error("--home-assistant", home.url.replace("//", f"//me:{TOKEN}@"), *home.token_file)
    daemon = start("--input", "none", "--home-assistant", f"{home.url}/moved", *home.token_file)
    assert "redirects" in whole_log(daemon) and "only under a grammar" in daemon.log and not home.logins
    home.is_admin = False
    assert "only for administrators" in error(*home.options, *home.token_file)
    home.token = "another"
    assert "refused the token" in error(*home.options, *home.token_file)
