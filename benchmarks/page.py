"""Writes the results into the documentation."""

from __future__ import annotations

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.assembly import STAGES
from benchmarks.processes import ROOT
from benchmarks.tables import all_tables
from benchmarks.targets import Results, leads

BEGIN, END = "<!-- results -->", "<!-- /results -->"


def setting(scale: float) -> str:
    """Describe the machine and the software."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = ", ".join(f"{name} {version(name)}" for name in ("termwise", "NumPy", "SciPy"))
    text = (
        f"Measured on {model[1] if model else platform.machine()} with {os.cpu_count()} cores and "
        f"{memory:.0f} GiB, under {platform.system()}, with Python {platform.python_version()}, "
        f"{versions}."
    )
    reduced = f" **This is a trial with {scale:g} times the cells; it does not judge the targets.**"
    return text if scale == 1 else text + reduced


def peers(results: Results) -> str:
    """Say which peers took part, and which are missing."""
    names = [f"{name} {found or 'is missing'}" for name, found in results.get("peers", {}).items()]
    return f"Peers: {', '.join(names) or 'none measured'}."


def draw(results: Results, path: Path) -> None:
    """Draw the lead over the fastest peer on each workload."""
    from matplotlib.figure import Figure

    rows = results.get("standard", {}) | results.get("further", {})
    names = list(leads(rows, "again"))
    figure = Figure(figsize=(8, 1.2 + 0.36 * len(names)), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(names))
    styles = zip(STAGES.items(), (-0.2, 0.2), ("#8fb8de", "#1f4e79"), strict=True)
    for (key, stage), shift, colour in styles:
        bars = axes.barh(places + shift, list(leads(rows, key).values()), 0.4, color=colour)
        bars.set_label(stage)
        axes.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
    axes.axvline(1, color="0.3", linewidth=1, label="the fastest peer")
    axes.axvline(3, color="#c0504d", linewidth=1, linestyle="--", label="target", zorder=0)
    axes.set_yticks(places, names)
    axes.set(xlabel="speed of termwise over the fastest peer's, on one thread")
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def write(results: Results, verdicts: list[str], docs: Path = ROOT / "docs") -> None:
    """Replace what is between the markers of the page, and the chart."""
    page = docs / "performance.md"
    before, _, after = re.split(f"{BEGIN}(.*){END}", page.read_text("utf-8"), flags=re.S)
    parts = [BEGIN, f"{results['setting']} {peers(results)}", "### Targets", "\n".join(verdicts)]
    page.write_text(before + "\n\n".join([*parts, all_tables(results), END]) + after, "utf-8")
    draw(results, docs / "images" / "performance.png")
