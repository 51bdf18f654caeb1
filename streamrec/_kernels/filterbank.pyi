import numpy as np
from numpy.typing import NDArray

class FilterbankKernel:
    def __init__(
        self, window: NDArray[np.float32], filters: NDArray[np.float32], hop: int, retention: float, floor: float
    ) -> None: ...
    def process(self, samples: NDArray[np.float32]) -> NDArray[np.float32]: ...
