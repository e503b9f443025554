from typing import Any

class Schedule:
    def __init__(self, shares: Any, batch: int) -> None: ...
    def take(self, thread: int) -> tuple[list[int], range, bool] | None: ...

def instruction_sets() -> list[str]: ...
def add_arrays(sink: Any, values: Any) -> None: ...
def run(
    tape: Any,
    contraction: Any,
    gathers: Any,
    arrays: Any,
    sinks: Any,
    index: Any,
    look_ahead: bool,
    schedule: Schedule | None = None,
    thread: int = 0,
) -> tuple[int, int] | None: ...
