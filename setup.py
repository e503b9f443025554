"""Builds the Cython modules, and installs the folder ``core`` as the package ``termwise``."""

import os
import platform
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

#: Set to 1 for a build with bounds checks and AddressSanitizer.
CHECKED = os.environ.get("TERMWISE_CHECKED_BUILD") == "1"
#: What ``termwise examples`` needs beside the Python files at the top of the folder.
EXAMPLE_FILES = [
    "meshes/*",
    *(f"plugins/*/{name}" for name in ("LICENSE", "*.md", "*.toml", "*/*.py", "*/py.typed")),
]
INSTRUCTION_SETS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mprefer-vector-width=256"],
}
#: GCC takes much of a long Cython function for cold, and does not unroll the loops that it inlines
#: there. Clang ignores the last flag, with a warning.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-inline-functions-called-once"]
MSVC = sys.platform == "win32"
X86 = platform.machine().lower() in ("x86_64", "amd64") and not sysconfig.get_platform().endswith(
    ("arm64", "universal2")
)


def extension(source: Path) -> Extension:
    """Describe one module. The end of its name can ask for more than the baseline instructions."""
    flags = ["/O2"] if MSVC else [*FLAGS]
    if X86 and not MSVC:
        flags += INSTRUCTION_SETS.get(source.stem.rpartition("_")[2], [])
    sanitizer = ["-O1", "-g1", "-fsanitize=address"] if CHECKED else []
    return Extension(
        ".".join(("termwise", *source.with_suffix("").parts[1:])),
        [source.as_posix()],
        include_dirs=[source.parent.as_posix()],
        depends=[path.as_posix() for path in source.parent.glob("*.h")],
        define_macros=[("TW_CHECKED", "1")] if CHECKED else [],
        extra_compile_args=flags + sanitizer,
        extra_link_args=sanitizer,
    )


setup(
    # A checked build must not take the objects of an ordinary one for its own.
    options={"build": {"build_base": "build/checked"}} if CHECKED else {},
    package_dir={"termwise": "core", "termwise.examples": "examples"},
    packages=["termwise", *(f"termwise.{name}" for name in [*find_packages("core"), "examples"])],
    package_data={"": ["py.typed", "*.pyi", "*.json"], "termwise.examples": EXAMPLE_FILES},
    include_package_data=False,
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("core").rglob("*.pyx"))],
        build_dir="build/cython-checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
