from typing import Any

def node_pattern(
    n_rows: int, n_columns: int, like: Any, scattered: bool, scratch: Any, couplings: list[Any]
) -> Any: ...
def pattern_by_rows(n_rows: int, n_columns: int, scratch: Any, couplings: list[Any]) -> Any: ...
def mark_nodes(is_met: Any, nodes: Any) -> None: ...
def touching(is_met: Any, nodes: Any, start: int, stop: int) -> Any: ...
def copy_columns(
    out: Any,
    counts: Any,
    rows: Any,
    columns: Any,
    full_counts: Any,
    places: Any,
    width: int,
    first: int,
) -> None: ...
def mark_columns(
    out: Any,
    rows: Any,
    columns: Any,
    offsets: Any,
    places: Any,
    width: int,
    first: int,
    scattered: bool,
) -> None: ...
def fill_columns(
    out: Any, counts: Any, places: Any, starts: Any, n_components: int, width: int
) -> None: ...
def clear_rest(data: Any, starts: Any, cleared: Any) -> None: ...
