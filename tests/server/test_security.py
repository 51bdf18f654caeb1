import json
import time

import pytest
from support import WEATHER, audio, run, text_of

from streamrec import Client, ConfigError, DaemonError, subscribe

LOOPBACK = "--input", "none", "--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*"


@pytest.mark.parametrize(
    ("flag", "address", "hint"),
    [
        ("--control", "tcp://*:*", "streamrec keys"),
        ("--publish", "tcp://0.0.0.0:*", "streamrec keys"),
        ("--vosk", "0.0.0.0:0", "TLS"),
        ("--wyoming", "[::]:0", "--insecure"),
        ("--metrics", "localhost", "no port"),
    ],
)
def test_listening_beyond_loopback_must_be_asked_for(flag, address, hint):
    assert hint in run("serve", *LOOPBACK, flag, address, code=1)[1]


def test_only_clients_with_a_key_get_in_until_it_is_deleted(serve, tmp_path, monkeypatch):
    keys, others = tmp_path / "keys", tmp_path / "others"
    run("keys", keys, "anna")
    run("keys", others, "eve")
    assert "already exists" in run("keys", keys, "anna", code=1)[1]
    assert {file.stat().st_mode & 0o777 for file in keys.rglob("*.key")} == {0o600}
    known_daemon = {"daemon": json.loads((keys / "anna.key").read_text())["daemon"]}
    (others / "eve.key").write_text(json.dumps(json.loads((others / "eve.key").read_text()) | known_daemon))
    daemon = serve("--input", "none", "--keys", keys)

    strangers = None, others / "eve.key"
    listeners = [subscribe(daemon.publish, ["final"], 1, key=key) for key in (keys / "anna.key", *strangers)]
    for key in strangers:
        with pytest.raises(DaemonError, match="key"):
            Client(daemon.control, key=key, timeout=0.5)
    with pytest.raises(ConfigError, match="does not fit"):
        Client(daemon.control, key=keys / "daemon.key")
    time.sleep(0.3)
    monkeypatch.setenv("STREAMREC_KEY", str(keys / "anna.key"))
    with Client(daemon.control, publish=True) as client:
        assert text_of(client.feed(audio("weather")) + client.finish()) == WEATHER
    assert list(map(text_of, listeners)) == [WEATHER, "", ""]
    (keys / "clients/anna.key").unlink()
    with pytest.raises(DaemonError, match="key"):
        Client(daemon.control, timeout=0.5)
