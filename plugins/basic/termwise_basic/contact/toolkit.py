"""Imports the IPC Toolkit, if this processor can run it."""

from __future__ import annotations

import signal
import subprocess
import sys
from functools import cache
from types import ModuleType

from termwise.errors import MissingDependencyError, import_extra

_TRIAL = """
import ipctk, numpy
ipctk.CollisionMesh(numpy.eye(3, 2), numpy.array([[0, 1], [1, 2], [2, 0]], numpy.int32))
"""
#: How an illegal instruction ends a process, on POSIX systems and on Windows.
_ILLEGAL_INSTRUCTION = (-signal.SIGILL, 0xC000001D)


def import_toolkit() -> ModuleType:
    """Return ``ipctk``. Some of its wheels need AVX-512, and would end the process without it."""
    if not _suits_the_processor():
        raise MissingDependencyError(
            "The term dw_contact_ipc needs the package ipctk, but the installed build uses "
            "instructions that this processor lacks. Install another: pip install ipctk==1.6.0"
        )
    return import_extra("ipctk", "The term dw_contact_ipc")


@cache
def _suits_the_processor() -> bool:
    """Try the toolkit in a process of its own. Other failures are left for the import to report."""
    if not sys.executable or getattr(sys, "frozen", False):  # There is no Python to start.
        return True
    try:
        trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL], capture_output=True)
    except OSError:
        return True
    return trial.returncode not in _ILLEGAL_INSTRUCTION
