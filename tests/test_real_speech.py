"""Guards against losing accuracy, on a part of each evaluation set. The bounds are looser than the figures."""

import json

import pytest
from support import SETS, run

pytestmark = pytest.mark.skipif(not SETS.is_dir(), reason="the evaluation sets are not beside the checkout")


def rows_of(name, step):
    rows = [json.loads(line) for line in (SETS / name / "manifest.jsonl").read_text().splitlines()][::step]
    return [row | {"audio_filepath": str(SETS / name / row["audio_filepath"])} for row in rows]


def evaluate(tmp_path, name, step, *options):
    (tmp_path / "part.jsonl").write_text("\n".join(map(json.dumps, rows_of(name, step))))
    return json.loads(run("evaluate", tmp_path / "part.jsonl", "--format", "jsonl", *options)[0])


def test_read_speech(tmp_path):
    figures = evaluate(tmp_path, "read-clean", 8)
    assert figures["wer"] < 0.12  # These 735 words are harder than the whole set, and measure about 11%.
    assert figures["word_delay"] <= 0.2 and figures["final_delay"] <= 0.75 and figures["needless_edits"] <= 0.25


def test_sounds(tmp_path):
    figures = evaluate(tmp_path, "sounds", 2)
    assert figures["clips_with_words"] <= 0.1 * figures["clips"]


def test_whisper_does_not_confirm_a_fixed_word_that_only_the_hybrid_guessed(whisper, tmp_path):
    (tmp_path / "play.gram").write_text("public <play> = play <DICTATION> {what};")
    files = [row["audio_filepath"] for row in rows_of("crowd", 3)]
    out, _ = run("transcribe", *files, "--grammar", tmp_path / "play.gram", "--quality", "good", "--format", "jsonl")
    assert sum(bool(json.loads(line)["text"]) for line in out.splitlines()) <= 0.03 * len(files)
