"""`--channel`, and stopping."""

import json
import os
import re
import signal
import subprocess
import time

import numpy as np
import pytest
import soundfile
from support import COMMAND, LIGHTS, STORY, WEATHER, audio, eventually, path, pcm, run

from streamrec.stages.speakers.resemblyzer import VOICES


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    """The right channel begins first and ends last, and the left one talks over it."""
    right, left = audio("story", 1, "lights"), audio(1.2, "weather")
    file = tmp_path_factory.mktemp("call") / "call.wav"
    soundfile.write(file, np.stack([np.pad(left, (0, len(right) - len(left))), right], axis=1), 16000)
    return file


def test_one_channel(call):
    row = json.loads(run("transcribe", call, "--channel", 1, "--format", "jsonl")[0])
    assert (row["channel"], row["text"]) == (1, WEATHER)


def test_each_channel_from_a_pipe_in_the_order_of_speaking(call):
    out, _ = run("transcribe", "-", "--channel", "each", stdin=call.read_bytes())
    assert out.splitlines() == [f"[2] {STORY}", f"[1] {WEATHER}", f"[2] {LIGHTS}"]


def test_each_channel_in_ctm_and_subtitles(call):
    rows = [line.split() for line in run("transcribe", call, "--channel", "each", "--format", "ctm")[0].splitlines()]
    said = [("1", word) for word in WEATHER.split()] + [("2", word) for word in f"{STORY} {LIGHTS}".split()]
    assert [(row[1], row[4]) for row in rows] == said
    out, _ = run("transcribe", call, "--channel", "each", "--format", "vtt")
    starts, labels = zip(*re.findall(r"(\S+) --> \S+\n\[(\d)\] ", out), strict=True)
    assert list(starts) == sorted(starts) and labels[:3] == ("2", "1", "2")


def test_each_channel_of_a_cut_file_keeps_its_words(call, tmp_path):
    (cut := tmp_path / "cut.wav").write_bytes(call.read_bytes()[: 4 * 16000 * 5])
    out, err = run("transcribe", cut, path("yes"), "--channel", "each", "--format", "jsonl", code=1)
    rows = [json.loads(line) for line in out.splitlines()]
    assert [(row["channel"], row["text"][:11], "error" in row) for row in rows] == [
        (1, WEATHER[:11], True),
        (2, STORY[:11], True),
        (1, "yes", False),
    ]
    assert err.count("cut off") == 1


def test_a_wrong_channel_is_named(call):
    assert "has no channel 3. Give one from 1 to 2" in run("transcribe", call, "--channel", 3, code=1)[1]
    assert "1 is the left" in run("transcribe", call, "--channel", 0, code=2)[1]


def test_a_result_for_each_input(call, tmp_path):
    for day, name in ("monday", "yes"), ("tuesday", "no"):
        (tmp_path / day).mkdir()
        (tmp_path / day / "memo.flac").write_bytes(path(name).read_bytes())
    files, out = ["monday/memo.flac", "tuesday/memo.flac", path("story"), "missing.wav"], tmp_path / "out"
    options = "--format", "vtt", "--width", 30, "--lines", 1, "--output-dir", out
    assert run("transcribe", *files, *options, cwd=tmp_path, code=1)[0] == ""
    results = {str(file.relative_to(out)): file.read_text() for file in out.rglob("*") if file.is_file()}
    assert sorted(results) == ["monday/memo.flac.vtt", "story.vtt", "tuesday/memo.flac.vtt"]
    assert all(text.startswith("WEBVTT\n\n1\n00:00:00") for text in results.values())
    assert results["tuesday/memo.flac.vtt"].endswith("\nno\n\n")
    assert " ".join(re.findall(r"--> .*\n(.{1,30})\n\n", results["story.vtt"])) == STORY

    (out / "story.vtt").write_text("corrected")
    assert "--overwrite" in run("transcribe", path("story"), *options, code=1)[1]
    assert (out / "story.vtt").read_text() == "corrected"
    run("transcribe", path("story"), *options, "--overwrite")
    assert (out / "story.vtt").read_text() == results["story.vtt"]


def interruptible():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.setpgrp()


def start(spawn, *arguments):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return spawn([*COMMAND, "transcribe", *arguments], preexec_fn=interruptible, **pipes)


def ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)
    return process.wait(20), process.stdout.read().decode(), process.stderr.read().decode()


@pytest.mark.parametrize("sent", [b"", b"RIFF", b"\0\0\0\x18ftypM4A \0\0\0\0"])
def test_ctrl_c_on_a_pipe_that_has_sent_no_audio(spawn, sent):
    process = start(spawn, path("yes"), "-")
    process.stdin.write(sent)
    process.stdin.flush()
    assert process.stdout.readline() == b"yes\n"
    time.sleep(0.3)
    assert ctrl_c(process) == (130, "", "")


def test_ctrl_c_on_an_idle_pipe_keeps_the_last_words(spawn):
    process = start(spawn, "-", "--format", "events")
    process.stdin.write(pcm(audio("weather")))
    process.stdin.flush()
    eventually(lambda: b"morning" in process.stdout.readline())
    code, out, err = ctrl_c(process)
    assert (code, json.loads(out.splitlines()[-1])["text"], err) == (130, WEATHER, "")


@pytest.mark.skipif(
    not os.path.exists("/proc/self/task") or (os.cpu_count() or 1) < 2, reason="needs Linux and 2 cores"
)
def test_ctrl_c_while_the_workers_start(spawn):
    def children():
        with open(f"/proc/{process.pid}/task/{process.pid}/children") as file:
            return file.read().split()

    process = start(spawn, *[path("story")] * 40)
    eventually(lambda: len(children()) >= 2)
    time.sleep(0.15)
    code, _, err = ctrl_c(process)
    assert (code, err) == (130, "")


def test_a_sentence_is_one_line_however_it_pauses(whisper, tmp_path):
    rows = [
        line.split()
        for line in run("transcribe", path("story"), "--quality", "basic", "--format", "ctm")[0].splitlines()
    ]
    cut = round(16000 * next(float(row[2]) for row in rows if row[4] == "river"))
    wave = audio("story")
    soundfile.write(file := tmp_path / "slow.wav", np.concatenate([wave[:cut], np.zeros(15000), wave[cut:]]), 16000)
    assert len(run("transcribe", file)[0].splitlines()) == 2
    (line,) = run("transcribe", file, "--written")[0].splitlines()
    assert "down to the river" in line.lower()  # In a recording the capital is Whisper's own choice.
    (line,) = run("transcribe", "-", "--written", stdin=file.read_bytes())[0].splitlines()
    assert "down to the river" in line
    assert "turn" not in {
        json.loads(line)["type"] for line in run("transcribe", file, "--format", "events")[0].splitlines()
    }


def test_two_voices_on_one_channel(helper_model, tmp_path):
    helper_model(VOICES)
    soundfile.write(file := tmp_path / "talk.wav", audio("weather", 1, "lights", 1, "order", 1, "alarm", 1), 16000)
    lines = run("transcribe", file, "--quality", "basic", "--speakers", 2)[0].splitlines()
    assert lines[:2] == [f"[1] {WEATHER}", f"[2] {LIGHTS}"]
    rows = [row.split() for row in run("transcribe", file, "--quality", "basic", "--format", "rttm")[0].splitlines()]
    assert [f"[{row[7]}]" for row in rows] == [line.split()[0] for line in lines]
