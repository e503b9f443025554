from typing import Any

def kept_pattern(
    indptr: Any, indices: Any, numbers: Any, new_indptr: Any, new_indices: Any, values: Any
) -> int: ...
def kept_values(
    indptr: Any, indices: Any, numbers: Any, new_indptr: Any, data: Any, out: Any
) -> bool: ...
