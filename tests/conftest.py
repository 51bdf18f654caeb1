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
def serve():
    """Starts `streamrec serve` on free loopback ports. The process gets `publish` and `control` attributes."""
    started = []

    def start(*options, **popen):
        ports = ("--publish", "tcp://127.0.0.1:*", "--control", "tcp://127.0.0.1:*")
        command = [*COMMAND, "serve", *ports, *map(str, options)]
        started.append(process := subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **popen))
        line = process.stderr.readline()
        assert line.startswith("Ready"), line + process.stderr.read()
        process.publish, process.control = re.findall(r"tcp://[\d.:]+", line)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()
