from collections.abc import Sequence

from ..hybrid.acoustic.backends import Backend, NetworkState
from ..hybrid.acoustic.geometry import Geometry
from ..util.arrays import Array, Floats

class PipelineKernel:
    def __init__(self, window: Floats, filters: Floats, hop: int, retention: float, floor: float) -> None: ...
    def use_suppressor(
        self, sizes: list[int], weights: Array, scales: Floats, biases: Floats, warm_up_rows: int
    ) -> None: ...
    def use_network(
        self,
        geometry: Geometry,
        state: NetworkState,
        silence: Floats,
        skip_silence: bool,
        gains: Sequence[float] | None,
    ) -> None: ...
    def push(self, samples: Floats) -> tuple[int, int]: ...
    def pad(self, rows: int) -> None: ...

def advance(
    kernels: list[PipelineKernel], backend: Backend | None, searches: list[object | None]
) -> list[tuple[Floats, list[Floats | None]]]: ...
