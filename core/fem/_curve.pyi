import numpy as np
from numpy.typing import NDArray

_Index = NDArray[np.int32]

def order(coors: NDArray[np.float64], nodes: _Index, rows: _Index) -> _Index: ...
def take_rows(table: _Index, rows: _Index) -> _Index: ...
