"""Weight averaging between a model and the result of training it further."""

import copy
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import torch

from .export import export_network
from .network import AcousticNetwork

_log = logging.getLogger(__name__)


@torch.no_grad()
def interpolated(trained: AcousticNetwork, start: AcousticNetwork, start_share: float) -> AcousticNetwork:
    mean = copy.deepcopy(trained)
    for weight, earlier in zip(mean.parameters(), start.parameters(), strict=True):
        weight.lerp_(earlier, start_share)
    return mean


def best_average(
    trained: AcousticNetwork,
    start: AcousticNetwork,
    start_shares: Sequence[float],
    scratch: Path,
    error_rate: Callable[[Path], float],
) -> AcousticNetwork:
    """The average with the fewest errors after export. `scratch` is a file to export to."""

    def errors(share: float) -> float:
        export_network(interpolated(trained, start, share), scratch)
        rate = error_rate(scratch)
        _log.info("With %.0f%% of the starting weights: %.2f%% held-out errors", 100 * share, 100 * rate)
        return rate

    return interpolated(trained, start, start_shares[0] if len(start_shares) == 1 else min(start_shares, key=errors))
