import numpy as np
from numpy.typing import NDArray

def judge(
    coors: NDArray[np.float64],
    nodes: NDArray[np.int32],
    gradients: NDArray[np.float64],
    weights: NDArray[np.float64],
    verdicts: NDArray[np.int8],
    measures: NDArray[np.float64] | None,
) -> None: ...
def fingerprint(
    nodes: NDArray[np.int32], columns: NDArray[np.int32], directed: bool, out: NDArray[np.uint64]
) -> None: ...
def mark_suspects(rows: NDArray[np.int32], out: NDArray[np.uint8]) -> None: ...
def sift(
    keys: NDArray[np.uint64],
    shift: int,
    bits: int,
    counts: NDArray[np.uint8],
    out: NDArray[np.uint8],
) -> None: ...
