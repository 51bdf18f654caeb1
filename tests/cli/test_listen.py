"""`listen` on a real terminal, which is tmux, with a private PulseAudio server."""

import os
import re
import resource
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import closing

import pytest
from readers import final, turn
from support import COMMAND, LIGHTS, STORY, WEATHER, eventually, path, run

from streamrec.cli.captions import LiveView
from streamrec.cli.saving import SavedTranscript


@pytest.fixture
def pulse(sound_server):
    """`mic` stands for the microphone. `speakers` is the default output."""
    environment = sound_server()
    for name in "speakers", "headset":
        pactl(environment, "load-module", "module-null-sink", f"sink_name={name}", "norewinds=1")
    pactl(environment, "set-default-sink", "speakers")
    pactl(environment, "set-default-source", "mic.monitor")
    return environment


def pactl(environment, *arguments):
    return subprocess.check_output(["pactl", *arguments], env=environment, text=True)


def play(environment, output, name):
    subprocess.run(["paplay", "-d", output, path(name)], env=environment, check=True)


@pytest.fixture
def terminal(tmp_path):
    """Runs a shell command 40 columns wide, and gives a function that reads the screen."""
    if not shutil.which("tmux") and not os.environ.get("CI"):
        pytest.skip("needs tmux")
    tmux = ["tmux", "-u", "-f", os.devnull, "-S", tmp_path / "tmux"]

    def start(command, environment=None):
        subprocess.run(
            [*tmux, "new", "-d", "-x", "40", "-y", "20", f"{command}; sleep 99"], env=environment, check=True
        )
        return lambda *flags: subprocess.check_output([*tmux, "capture-pane", "-p", *flags], text=True).rstrip()

    yield start
    subprocess.run([*tmux, "kill-server"])


def test_a_call_is_labelled_wrapped_and_saved(pulse, terminal, spawn, tmp_path):
    screen = terminal(shlex.join([*COMMAND, "listen", "--call", "--save", str(tmp_path / "call.txt")]), pulse)
    eventually(lambda: screen().endswith("[..........] [mic]\n[..........] [computer]"), 60)
    spawn(["paplay", "-d", "speakers", path("story")], env=pulse)
    eventually(lambda: re.search(r"\] \[computer\] the old man.*\n +\w+.*\n +\w+", screen()))
    eventually(lambda: STORY in (tmp_path / "call.txt").read_text())
    play(pulse, "mic", "weather")
    eventually(lambda: "\n[mic] the weather" in screen())
    settled = screen().partition("stop.\n")[2].splitlines()[:-2]
    assert " ".join(settled).split() == f"[computer] {STORY} [mic] {WEATHER}".split()
    saved = rf"# \S+ \S+\n00:00:\d\d  \[computer\] {STORY}\n00:00:\d\d  \[mic\] {WEATHER}\n"
    assert re.fullmatch(saved, (tmp_path / "call.txt").read_text())


def test_tee_leaves_no_meters(pulse, terminal, tmp_path):
    screen = terminal(f"{shlex.join(COMMAND)} listen --device computer | tee {tmp_path / 'log'}", pulse)
    eventually(lambda: "Ctrl-C" in screen("-J"), 60)
    play(pulse, "speakers", "weather")
    eventually(lambda: WEATHER in screen())
    assert screen("-J").splitlines()[1:] == [WEATHER]


def test_it_follows_the_default_output_and_its_file_outlasts_a_kill(pulse, spawn, tmp_path):
    file, pipes = tmp_path / "call.srt", {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    listen = spawn([*COMMAND, "listen", "--device", "computer", "--save", file], env=pulse, **pipes)
    assert "own sound" in listen.stderr.readline()
    pactl(pulse, "set-default-sink", "headset")
    (headset,) = re.findall(r"(\d+)\theadset.monitor", pactl(pulse, "list", "short", "sources"))
    eventually(lambda: re.match(rf"\d+\t{headset}\t", pactl(pulse, "list", "short", "source-outputs")))
    play(pulse, "headset", "lights")
    assert listen.stdout.readline() == f"{LIGHTS}\n"
    spawn(["paplay", "-d", "headset", path("story")], env=pulse)
    eventually(lambda: "the old man" in file.read_text())
    listen.send_signal(signal.SIGKILL)
    listen.wait()
    blocks = re.findall(r"(\d+)\n\S+ --> \S+\n((?:.+\n)+)\n", file.read_text())
    assert [int(number) for number, _ in blocks] == list(range(1, len(blocks) + 1)) and blocks[0][1] == f"{LIGHTS}\n"
    assert STORY.startswith(" ".join("".join(text for _, text in blocks[1:]).split())) and len(blocks) > 1
    eventually(lambda: not pactl(pulse, "list", "short", "source-outputs"))
    assert "already exists" in run("listen", "--device", "computer", "--save", file, env=pulse, code=1)[1]


def test_the_outputs_are_listed_and_a_wrong_one_is_named(pulse, tmp_path):
    assert re.search(r" computer  \(its own sound.*\n(.*\n)*.* computer:headset ", run("devices", env=pulse)[0])
    assert "computer:headset" in run("listen", "--device", "computer:none", env=pulse, code=1)[1]
    assert "pulseaudio-utils" in run("listen", "--device", "computer", env=pulse | {"PATH": str(tmp_path)}, code=1)[1]


SCRIPT = """
import sys
sys.path.insert(0, {folder!r})
from readers import final, hesitant
from streamrec.cli.captions import LiveView
from streamrec.events import SpeakersMerged, Style

repeat = Style(0, "hyper", 1.0, "hyper", {{}}, 0)
view = LiveView(joins=True, has_remarks={has_remarks})
view.show([*hesitant(), final("", unclear=True), repeat, final("1: Who? 2: ~Okonkwo.", 12), SpeakersMerged("2", "1")])
view.close()
print("end")
"""


@pytest.mark.parametrize("has_remarks", [False, True])
def test_sentences_doubt_speakers_and_remarks(terminal, tmp_path, has_remarks):
    folder = str(path("yes").parent.parent)
    (tmp_path / "show.py").write_text(SCRIPT.format(folder=folder, has_remarks=has_remarks))
    screen = terminal(shlex.join([sys.executable, str(tmp_path / "show.py")]))
    eventually(lambda: screen().endswith("end"))
    assert screen().splitlines() == [
        "We still need to finish the budget for",
        "the office.",
        "Is that right?",
        "[unclear]",
        "[1] Who?",
        "[2] Okonkwo.",
        *["(hyperarticulated, a repeat)"] * has_remarks,
        "([2] is the same voice as [1])",
        "end",
    ]
    assert re.findall(r"\b4m(?:\x1b\[\d+m)*(\w+)", screen("-e")) == ["Okonkwo"]  # Underlined.


def test_a_reader_that_goes_away_ends_both_sources(pulse, spawn):
    listen = spawn([*COMMAND, "listen", "--call"], env=pulse, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert b"Listening" in listen.stderr.readline()
    listen.stdout.close()
    play(pulse, "speakers", "weather")
    assert listen.wait(30) == 1 and b"Traceback" not in listen.stderr.read()


def test_the_computers_sound_comes_back_with_its_server(pulse, sound_server, spawn):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    listen = spawn([*COMMAND, "listen", "--device", "computer"], env=pulse, **pipes)
    listen.stderr.readline()
    pactl(pulse, "exit")
    assert "stopped sending its own sound" in listen.stderr.readline()
    sound_server()
    assert "is back" in listen.stderr.readline()
    play(pulse, "mic", "weather")
    assert listen.stdout.readline() == f"{WEATHER}\n"


def test_a_saved_file_is_added_to_and_catches_up_after_a_full_disk(tmp_path, capfd):
    (file := tmp_path / "call.txt").write_text("notes\n" * 1000)  # The limit below is on all files, also pytest's.
    with closing(SavedTranscript(file)) as saved:
        view = LiveView(joins=True, saved=saved)
        view.show([final("Is it", 0)], "mic")
        view.show([reply := final("Hello.", 61), turn("ended", reply)], "computer")
        assert file.read_text().splitlines()[-2:] == ["00:01:01  [computer] Hello.", "00:00:00  [mic] Is it"]
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        capfd.readouterr()
        resource.setrlimit(resource.RLIMIT_FSIZE, (file.stat().st_size + 5, limits[1]))
        try:
            view.show([final("raining over there now?", 1)], "mic")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert "Make room" in capfd.readouterr().err
        view.close()
    first, *_, last = file.read_text().splitlines()
    assert (first, last) == ("notes", "00:00:00  [mic] Is it raining over there now?")
