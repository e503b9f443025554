import numpy as np
from numpy.typing import NDArray

def mark(indices: NDArray[np.int32], marked: NDArray[np.uint8]) -> None: ...
def write_columns(
    numbers: NDArray[np.int32], shift: int, out: NDArray[np.int32], first: int
) -> None: ...
def place(
    nodes: NDArray[np.int32],
    corners: NDArray[np.int32],
    weights: NDArray[np.float64],
    source: NDArray[np.float64],
    done: NDArray[np.uint8],
    target: NDArray[np.float64],
) -> None: ...
