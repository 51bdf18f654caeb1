"""These need the `train` extra, and the first run downloads whisper-tiny."""

import json
import os
import shutil

import numpy as np
import pytest
import soundfile
from rapidfuzz.distance import Levenshtein
from support import RECORDINGS, STORY, WEATHER, audio, hear, of_type, run, text_of

from streamrec import Config, Model
from streamrec.frontend.filterbank import log_mel
from streamrec.hybrid.acoustic.pipeline import score_recording
from streamrec.hybrid.acoustic.profile import Profile
from streamrec.stages.style.model import style_model
from streamrec.text.lexicon.phones import ATTRIBUTES, PHONES
from streamrec.text.lm.ngram import UNKNOWN

if not os.environ.get("CI"):
    pytest.importorskip("torch")

CONTINUING = """
speech = [{{ path = ".", held_out = 0.1 }}]
rooms = [{{ path = "{0}/rooms" }}]
language.texts = [{{ path = "{0}/news.txt", weight = 0.01 }}]
augmentation = {{ codecs = 0.2, background_talkers = 0.2, level_jumps = 0.2, fast_speech = 0.2 }}
labels.minutes = 0.05
style.minutes = 0.05
[network]
hours = 0.01
start_shares = [0, 0.5]
guard_minutes = 0.05
batch_seconds = 5
learning_rate = 1e-4
teacher = "openai/whisper-tiny"
"""


def test_the_exported_network_streams_what_torch_computes_at_once(model):
    import torch

    from streamrec.train.data.batches import Example, pack
    from streamrec.train.nnet.export import import_network

    wave = audio("story")
    streamed = score_recording(model.network, wave)
    example = Example(log_mel(wave), np.zeros(1, "i"), np.array([len(streamed)], "i"))
    batch = pack([example, example])
    with torch.no_grad():
        outputs = import_network(model.network.path)(torch.from_numpy(batch.rows), torch.from_numpy(batch.example))
    for start, _ in batch.placed:
        whole = outputs[0][start : start + len(streamed)].log_softmax(1).numpy()
        assert (np.exp(whole) * (whole - streamed)).sum(axis=1).mean() < 0.02

    phones = outputs[1][: 2 * len(streamed) : 2].argmax(1).numpy()
    assert "R IH V ER" in " ".join(PHONES[phone] for phone in phones[np.diff(phones, prepend=-1) != 0])
    implied = np.array([[PHONES[phone] in members for members in ATTRIBUTES.values()] for phone in phones])
    detected = outputs[2][: len(streamed)].numpy() > 0
    assert (implied & detected).sum() > 0.75 * (implied | detected).sum()


def test_an_encoder_from_whisper_tells_phones_apart_before_any_training(model):
    import torch

    from streamrec.hybrid.acoustic.context import state_phones
    from streamrec.train.data.batches import Example, pack
    from streamrec.train.nnet.network import Network
    from streamrec.train.nnet.pretrained import from_whisper

    wave = audio("story")
    phones = state_phones(model.states.tied, len(PHONES))[score_recording(model.network, wave).argmax(1)][::2]
    batch = pack([Example(log_mel(wave), np.zeros(1, "i"), np.array([2 * len(phones) - 2], "i"))])
    inputs = torch.from_numpy(batch.rows), torch.from_numpy(batch.example)

    def share_right(network):
        """By the most alike frame that is over a second away."""
        heard = []
        network.final_norm.register_forward_hook(lambda _, __, frames: heard.append(frames.detach().numpy()))
        network(*inputs)
        spoken = np.flatnonzero(phones)
        frames = (heard[0][spoken] - heard[0][spoken].mean(0)) / heard[0][spoken].std(0)
        frames /= np.linalg.norm(frames, axis=1, keepdims=True)
        nearest = (frames @ frames.T - 2 * (abs(spoken - spoken[:, None]) < 25)).argmax(1)
        return (phones[spoken[nearest]] == phones[spoken]).mean()

    torch.manual_seed(0)
    encoder = from_whisper("openai/whisper-tiny", 100, 0, 0, *inputs)
    assert share_right(encoder) > 1.3 * share_right(Network(encoder.shape))


def test_distillation_draws_an_encoder_towards_its_teacher():
    import torch

    from streamrec.train.data.batches import Example, pack
    from streamrec.train.nnet.distillation import Distiller
    from streamrec.train.nnet.network import Network, NetworkShape
    from streamrec.train.nnet.pretrained import OfflineEncoder

    torch.manual_seed(0)
    batch = pack([Example(log_mel(audio("story")), np.zeros(1, "i"), np.ones(1, "i"))])
    rows, student = torch.from_numpy(batch.rows), Network(NetworkShape(64, 1, 8, 0, 0))
    distiller, optimizer = Distiller(OfflineEncoder("openai/whisper-tiny"), 1.0), torch.optim.Adam(student.parameters())
    losses = []
    for _ in range(12):
        optimizer.zero_grad()
        (loss := distiller.loss(student.embed(rows), rows)).backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] < 1


def test_a_share_of_a_corpus_is_spread_over_it_and_a_bad_clip_is_named_by_its_row(tmp_path):
    good = json.dumps({"audio_filepath": str(next(RECORDINGS.glob("weather.*"))), "text": WEATHER})
    lines = [*[good] * 16, *['{"audio_filepath": "gone.wav", "text": "x"}'] * 4]
    (tmp_path / "manifest.jsonl").write_text("\n".join(lines))
    (tmp_path / "recipe.toml").write_text('speech = [{ path = ".", share = 0.25 }]')
    report = run(
        "train", "--corpus", tmp_path, "--out", tmp_path / "new", "--config", tmp_path / "recipe.toml", "--check"
    )
    assert "4 clips" in report[0] and "manifest.jsonl, line 17): the audio is missing" in report[0]


def test_a_model_is_trained_on_english_phones_and_the_run_resumes(tmp_path):
    rows = [json.loads(line) for line in (RECORDINGS / "manifest.jsonl").read_text().splitlines()]
    lines = [json.dumps(row | {"audio_filepath": str(RECORDINGS / row["audio_filepath"])}) for row in rows]
    (tmp_path / "manifest.jsonl").write_text("\n".join([*lines * 3, '{"audio_filepath": "gone.wav", "text": "x"}']))
    recipe = "[network]\nstates = 100\nhours = {}\nbatch_seconds = 5\nframe_level_steps = 60"
    arguments = "train", "--corpus", tmp_path, "--out", tmp_path / "new", "--config", tmp_path / "recipe.toml"
    (tmp_path / "recipe.toml").write_text(recipe.format(0.02))
    log = run(*arguments)[1]
    assert "gone.wav (" in log and "line 31): the audio is missing" in log and "Aligned" in log
    (tmp_path / "recipe.toml").write_text(recipe.format(0.2))
    assert "Aligned" not in run(*arguments)[1]
    assert text_of(hear(Model.load(tmp_path / "new"), audio("weather"))) == WEATHER


def test_training_goes_on_from_a_shipped_model_and_makes_the_parts_that_it_lacks(model, tmp_path):
    shutil.copytree(model.path, tmp_path / "start", ignore=shutil.ignore_patterns("labels", "guard"))
    (tmp_path / "news.txt").write_text("They streamed the podcast on a chromebook.\n")
    (tmp_path / "rooms").mkdir()
    soundfile.write(tmp_path / "rooms/hall.wav", np.r_[0.9, np.random.default_rng(0).normal(0, 0.003, 2000)], 16000)
    (tmp_path / "recipe.toml").write_text(CONTINUING.format(tmp_path.as_posix()))
    folders = "--corpus", RECORDINGS, "--from", tmp_path / "start", "--out", tmp_path / "new"
    log = run("train", *folders, "--config", tmp_path / "recipe.toml", "--new-words")[1]
    assert "With 50% of the starting weights" in log
    further = Model.load(tmp_path / "new")
    assert (
        further.suppressor
        and style_model(further).manifest.network == further.network.fingerprint != model.network.fingerprint
    )
    assert further.lexicon.number("chromebook") != UNKNOWN and len(further.ngrams.entries) < len(model.ngrams.entries)
    adapter = np.zeros(model.network.adapter_shape).tolist()
    assert Profile(1, 1.0, [0.0] * 80, model.network.fingerprint, adapter).fits(further.network)
    assert not Profile(1, 1.0, [0.0] * 80, further.network.fingerprint, adapter).fits(model.network)
    config = Config(emit=("words", "labels"), band_guard=False)
    config = config.replace(labels={"voters": "bands", "recognizers": "discrete"}, style={"mode": "hyper"})
    assert text_of(hear(further, audio("weather"), config=config)) == WEATHER
    # Twenty seconds of speech cannot generalize, so this is a sentence that the band recognizers were trained on.
    phones = [event.phone for event in of_type(hear(further, audio("story"), config=config), "phone")]
    said = [PHONES[phone] for word in STORY.split() for phone in model.pronouncer.pronounce(word)[0]]
    assert Levenshtein.distance(said, phones) < 0.35 * len(said)


def test_the_average_with_the_fewest_errors_is_chosen(tmp_path):
    import torch

    from streamrec.train.nnet.average import best_average
    from streamrec.train.nnet.export import import_network
    from streamrec.train.nnet.network import Network, NetworkShape

    trained, start = (Network(NetworkShape(64, 1, 8, 0, 0)) for _ in range(2))
    torch.nn.init.ones_(start.offset)

    def error_rate(file):
        return abs(import_network(file).offset.mean().item() - 0.3)

    chosen = best_average(trained, start, [0, 0.25, 0.5], tmp_path / "network.onnx", error_rate)
    assert torch.allclose(
        chosen.head_states.weight, 0.75 * trained.head_states.weight + 0.25 * start.head_states.weight
    )


def test_new_words_alone_leave_the_network_and_its_style_as_they_are(model, tmp_path):
    (tmp_path / "news.txt").write_text("They streamed the podcast on a zorblax.\n")
    (tmp_path / "recipe.toml").write_text("network.hours = 0")
    arguments = "train", "--corpus", RECORDINGS, "--out", tmp_path / "new", "--config", tmp_path / "recipe.toml"
    assert "--from" in run(*arguments, code=1)[1]
    run(*arguments, "--from", model.path, "--new-words", "--text", tmp_path / "news.txt")
    new = Model.load(tmp_path / "new")
    assert new.network.fingerprint == model.network.fingerprint == style_model(new).manifest.network
    assert text_of(hear(new, audio("name"))) == "please send the letter to zorblax today"


def test_new_words_are_refused_without_a_model_to_start_from(tmp_path):
    assert "needs --from" in run("train", "--corpus", RECORDINGS, "--out", tmp_path, "--new-words", code=2)[1]
