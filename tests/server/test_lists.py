"""One edit, one client or one setting must not leave a daemon that is ready and serves nobody."""

import msgpack
import pytest
from support import HTTP, ask, audio, eventually, fetch, run, text_of

from streamrec import Client, StreamrecError

GRAMMAR = "public <it> = <LIST:word>;"


def test_a_bad_edit_keeps_the_last_good_lists_and_is_logged_once(serve, tmp_path):
    def heard():
        with Client(daemon.control, grammar=GRAMMAR) as client:
            return text_of(client.feed(audio("seven")) + client.finish())

    file = tmp_path / "lists.yaml"
    file.write_text("word: [seven]\nother: [привет]", "utf-8")
    daemon = serve("--input", "none", "--lists", file)
    for edit in ("word: [seven", "", "word: [seven, привет]", None):
        file.unlink() if edit is None else file.write_text(edit, "utf-8")
        assert heard() == heard() == "seven"
    with pytest.raises(StreamrecError, match=r"^lists\.yaml, line 2"):
        Client(daemon.control, grammar="public <it> = <LIST:other>;")
    file.write_text("word: ['7']")
    assert heard() == "7"
    daemon.terminate()
    assert daemon.stderr.read().count("Kept the lists as they were") == 4


def test_compiling_stops_when_the_client_has_left(serve, connect):
    daemon = serve(*HTTP)
    rules = "".join(f"<r{n + 1}> = <r{n}> <r{n}>;" for n in range(17))
    leaver, watcher = connect(daemon.control), connect(daemon.control)
    leaver.send(msgpack.packb({"op": "open", "id": 1, "grammar": f"<r0> = [a]; {rules} public <it> = <r17>;"}))
    eventually(lambda: ask(watcher, op="info", id=1)["streams"])
    leaver.close(0)
    eventually(lambda: not ask(watcher, op="info", id=1)["streams"])
    assert "bad_grammar" not in fetch(daemon.metrics, "/metrics")[1]  # Which it would be, had it gone on.


@pytest.mark.parametrize("options", [("--quality", "basic"), ("--quality", "good", "--language", "fr")])
def test_wyoming_is_not_ready_with_templates_of_a_language_that_it_would_refuse(tmp_path, whisper, options):
    (tmp_path / "de.yaml").write_text("language: de\nintents: {On: {data: [{sentences: [licht an]}]}}")
    ports = "--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*", "--wyoming", "127.0.0.1:0"
    error = run("serve", "--input", "none", *ports, "--grammar", tmp_path / "de.yaml", *options, code=1)[1]
    assert "refuse every request in" in error and "--quality good" in error and "Ready" not in error
