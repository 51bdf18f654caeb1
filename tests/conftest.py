import re
import subprocess

import pytest
from hypothesis import settings
from support import COMMAND

from streamrec import Model

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def model():
    return Model.load()


@pytest.fixture(autouse=True)
def profiles(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMREC_PROFILES", str(tmp_path / "profiles"))
    return tmp_path / "profiles"


@pytest.fixture
def spawn():
    """Like Popen, but the process cannot outlive the test."""
    started = []

    def start(command, **options):
        started.append(subprocess.Popen(list(map(str, command)), **options))
        return started[-1]

    yield start
    for process in reversed(started):
        process.kill()
        assert "Traceback" not in str(process.communicate()[1])


@pytest.fixture
def serve(spawn):
    """Starts `streamrec serve` on free loopback ports. The process gets `publish` and `control` attributes."""

    def start(*options, **popen):
        ports = ("--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*")
        process = spawn([*COMMAND, "serve", *ports, *options], stderr=subprocess.PIPE, text=True, **popen)
        line = process.stderr.readline()
        assert line.startswith("Ready"), line
        process.publish, process.control = re.findall(r"\w+://[^\s,]+", line)
        return process

    return start
