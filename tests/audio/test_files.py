import io
import json
import struct
import subprocess

import pytest
import soundfile
import soxr
from support import COMMAND, LIGHTS, WEATHER, audio, path, pcm, run

FORMS = [
    *(("WAV", subtype, 22050) for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "MS_ADPCM")),
    ("WAV", "ULAW", 8000),
    ("WAV", "ALAW", 8000),
    ("WAVEX", "PCM_24", 48000),
    ("RF64", "PCM_16", 16000),
    ("AU", "ULAW", 16000),
    ("FLAC", "PCM_24", 44100),
    ("MP3", "MPEG_LAYER_III", 44100),
    ("OGG", "VORBIS", 32000),
    ("OGG", "OPUS", 48000),
]


def encoded(kind="WAV", subtype="PCM_16", rate=16000, parts=("weather",)):
    file = io.BytesIO()
    soundfile.write(file, soxr.resample(audio(*parts), 16000, rate), rate, subtype, format=kind)
    return file.getvalue()


def test_every_format_whatever_its_name(tmp_path):
    files = [tmp_path / f"{kind}-{subtype}.wav" for kind, subtype, _ in FORMS]
    for file, form in zip(files, FORMS, strict=True):
        file.write_bytes(encoded(*form))
    out, err = run("transcribe", *files, "--format", "jsonl")
    assert {row["file"]: row["text"] for row in map(json.loads, out.splitlines())} == {
        str(file): WEATHER for file in files
    }
    assert err == ""


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_piped_wav_with_no_length(length):
    data = encoded()
    assert run("transcribe", "-", stdin=data[:40] + struct.pack("<I", length) + data[44:])[0] == WEATHER + "\n"


def test_raw_and_compressed_pipes():
    assert run("transcribe", "-", stdin=pcm(audio("weather")))[0] == WEATHER + "\n"
    assert run("transcribe", "-", stdin=encoded("OGG", "OPUS"))[0] == WEATHER + "\n"
    raw = encoded("RAW", "ULAW", 8000)
    assert run("transcribe", "-", "--rate", 8000, "--encoding", "mulaw", stdin=raw)[0] == WEATHER + "\n"


def test_a_pipe_is_answered_while_it_is_still_open(spawn):
    process = spawn([*COMMAND, "transcribe", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    process.stdin.write(pcm(audio("weather", 1.5)))
    process.stdin.flush()
    assert process.stdout.readline().decode() == WEATHER + "\n"


def test_bad_files_are_named_and_lose_nothing(tmp_path):
    contents = {"empty": b"", "text": b"no audio here" * 9, "header": encoded()[:30]}
    for form in ("WAV", "PCM_16"), ("FLAC", "PCM_16"), ("MP3", "MPEG_LAYER_III"), ("OGG", "VORBIS"), ("OGG", "OPUS"):
        whole = encoded(*form, parts=("weather", 1, "story"))
        contents["cut-" + "-".join(form)] = whole[: len(whole) * 3 // 4]
    for name, data in contents.items():
        (tmp_path / name).write_bytes(data)
    bad = [*(tmp_path / name for name in contents), tmp_path / "missing", tmp_path]
    out, err = run("transcribe", *bad, path("lights"), "--format", "jsonl", code=1)
    *failures, good = map(json.loads, out.splitlines())
    assert good["text"] == LIGHTS and "error" not in good
    for file, row in zip(bad, failures, strict=True):
        assert str(file) in row["error"] and row["error"] in err
        assert row["text"].startswith(WEATHER) == file.name.startswith("cut-")
