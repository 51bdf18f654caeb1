"""Initializes the network: at random, from a Whisper encoder, or from another model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from ...errors import ConfigError
from ...hybrid import manifest
from ...hybrid.manifest import States
from ...hybrid.model import Model
from ...text.lexicon.phones import ATTRIBUTES, PHONES
from ..data.batches import Aligned, Batch, pack, plain_example
from ..recipe import NetworkRecipe
from .export import import_network
from .network import AcousticNetwork, Network, NetworkShape
from .patterns import PatternNetwork, PatternShape
from .pretrained import from_whisper

_RECORDINGS_HEARD, _MOST_FRAMES = 120, 750
_NEW_WIDTH, _NEW_LAYERS = 192, 4


def seed_model(recipe: NetworkRecipe) -> Model | None:
    """The model that `pretrained` names, if it names one of ours."""
    if recipe.pretrained == "english":
        return Model.load()
    return Model.load(recipe.pretrained) if Path(recipe.pretrained, manifest.FILE_NAME).exists() else None


def first_network(
    recipe: NetworkRecipe, states: States, is_english: bool, speech: Sequence[Aligned]
) -> AcousticNetwork:
    """Only with English phones does the encoder get the heads that labels and style need."""
    examples = [plain_example(aligned, _MOST_FRAMES) for aligned in speech[:: len(speech) // _RECORDINGS_HEARD + 1]]
    heads = len(states.log_prior), len(PHONES) * is_english, len(ATTRIBUTES) * is_english
    sample = pack(examples[::4])
    network: AcousticNetwork
    if recipe.kind != "trunk":
        network = PatternNetwork(PatternShape(recipe.kind == "split", recipe.sample_rate, heads[0]))
        network.normalize(torch.from_numpy(sample.rows))
    elif seed := seed_model(recipe):
        batches = [pack(examples[first : first + 8]) for first in range(0, len(examples), 8)]
        return _from_model(seed, heads, states, batches)
    elif recipe.pretrained == "none":
        network = Network(NetworkShape(_NEW_WIDTH, _NEW_LAYERS, *heads))
    else:
        network = from_whisper(recipe.pretrained, *heads, *map(torch.from_numpy, (sample.rows, sample.example)))
    network.head_states.bias.data[:] = torch.tensor(states.log_prior)
    return network


@torch.no_grad()
def _from_model(seed: Model, heads: tuple[int, int, int], states: States, batches: Sequence[Batch]) -> Network:
    """Each new state starts as a blend of the seed's states that are likely in its frames."""
    old = import_network(seed.network.path)
    if not isinstance(old, Network):
        raise ConfigError(f"{seed.path} has no encoder to start from. Name a model whose network.kind is trunk.")
    network = Network(NetworkShape(old.shape.width, old.shape.layers, *heads))
    wanted = network.state_dict()
    kept = {name: weight for name, weight in old.state_dict().items() if name in wanted and "head_states" not in name}
    network.load_state_dict(kept, strict=False)
    heard = torch.full((heads[0], old.shape.states), 1e-6)
    for batch in batches:
        chances = old.forward(torch.from_numpy(batch.rows), torch.from_numpy(batch.example))[0].softmax(1)
        labelled = batch.states >= 0
        heard.index_add_(0, torch.from_numpy(batch.states[labelled]), chances[torch.from_numpy(labelled)])
    blend = heard / heard.sum(1, keepdim=True)
    likelihood_bias = old.head_states.bias - torch.from_numpy(np.array(seed.states.log_prior))
    network.head_states.weight[:] = blend @ old.head_states.weight
    network.head_states.bias[:] = blend @ likelihood_bias + torch.tensor(states.log_prior)
    return network
