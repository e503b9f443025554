"""Threads that are kept to run jobs, as starting one can take 0.5 ms.

`concurrent.futures` would add 0.1 ms to each job, which shows in an assembly of 5 ms.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any


class Job:
    """One call for a worker. Its lock is held until the call has ended."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function, self._running = function, threading.Lock()
        self._result: Any = None
        self._error: BaseException | None = None
        self._running.acquire()

    def run(self, worker: SimpleQueue[Job]) -> None:
        """Make the call. The worker is free again before anyone learns that it has ended."""
        try:
            self._result = self._function()
        except BaseException as error:
            self._error = error
        _idle.append(worker)
        self._running.release()

    def wait(self) -> None:
        """Return when the call has ended."""
        with self._running:
            pass

    def outcome(self) -> Any:
        """Wait for the call, and return its result or raise its error."""
        self.wait()
        if self._error is not None:
            raise self._error
        return self._result


#: The queues of the workers that have no job.
_idle: list[SimpleQueue[Job]] = []
if hasattr(os, "register_at_fork"):  # Threads do not pass to a forked process.
    os.register_at_fork(after_in_child=_idle.clear)


def _serve(worker: SimpleQueue[Job]) -> None:
    while True:
        worker.get().run(worker)


def hand_over(function: Callable[[], Any]) -> Job:
    """Start a call on an idle worker, or on a new one."""
    try:
        worker = _idle.pop()
    except IndexError:
        worker = SimpleQueue()
        threading.Thread(target=_serve, args=[worker], name="termwise", daemon=True).start()
    worker.put(job := Job(function))
    return job
