"""The speed targets, and whether a set of results meets them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from statistics import geometric_mean, median
from typing import Any

from benchmarks.assembly import STAGES
from benchmarks.processes import PEERS
from benchmarks.whole_runs import GRIDS, IMPORTS, outside_solver
from benchmarks.workloads import FURTHER, STANDARD, WORKLOADS

Results = dict[str, Any]
Figures = dict[str, float]
PLUGIN_WORKLOADS = ("laplace-p1", "elastic-p2", "neohook-q1")


def best_peer(row: dict[str, Any], key: str) -> tuple[str, float] | None:
    """Return the peer with the least of a figure, and that figure over termwise's.

    For a time, this is the median of the ratios in each round.
    """
    peers = [library for library in row if library in PEERS]
    if not peers:
        return None
    best = min(peers, key=lambda library: row[library][key])
    return PEERS[best], row[best].get(f"{key} lead", row[best][key] / row["termwise"][key])


def leads(rows: dict[str, Any], key: str) -> Figures:
    """Return the ratio of `best_peer` for each workload that has one."""
    return {name: best[1] for name, row in rows.items() if (best := best_peer(row, key))}


def per_cell(row: dict[str, Any], key: str) -> float:
    """Return by what factor a figure for one cell grows from the small mesh to the large one."""
    small, large = (row[size][key] / row[size]["cells"] for size in ("small", "large"))
    return large / small if small else float("inf")


def _judge(
    title: str, figures: Figures, n_missing: int, limit: float, least: bool, unit: str
) -> str:
    """Say whether all figures are at ``least`` the limit, or else at most."""
    title += f", at {'least' if least else 'most'} {limit:.3g}{unit}"
    if not figures:
        return f"{title}: not measured"
    missed = {k: v for k, v in figures.items() if not (v >= limit if least else v <= limit)}
    low, high = (f"{pick(figures.values()):.2f}" for pick in (min, max))
    text = (low if len(figures) == 1 else f"{low} to {high}") + unit
    if missed and len(figures) > 1:
        text += "; missed by " + ", ".join(f"{name} ({v:.2f})" for name, v in missed.items())
    if n_missing:
        text += f"; {n_missing} not measured"
    word = "missed" if missed else "incomplete" if n_missing else "met"
    return f"{title}: **{word}**, {text}"


def _lines(results: Results) -> Iterator[tuple[int, str]]:
    def each(part: str, figure: Callable[[Any], float]) -> Figures:
        return {name: figure(row) for name, row in results.get(part, {}).items()}

    for number, part, names in ((1, "standard", STANDARD), (2, "further", FURTHER)):
        for key, stage in STAGES.items():
            found = leads(results.get(part, {}), key)
            title = f"Lead over the fastest peer, {part} workloads, {stage}"
            yield number, _judge(title, found, len(names) - len(found), 3, True, "×")
        if part == "standard":
            mean = {"mean": geometric_mean(found.values())} if len(found) == len(names) else {}
            yield 1, _judge("Geometric mean of that lead on re-assembly", mean, 0, 6, True, "×")

    found = each("plugin", lambda row: row["plugin"] / row["built-in"])
    title = "Time of a plugin's term over the built-in one's"
    yield 3, _judge(title, found, len(PLUGIN_WORKLOADS) - len(found), 1.1, False, "×")

    found = each("threads", lambda row: row["one"] / row["two"])
    missing = len(STANDARD) - len(found)
    yield 4, _judge("Speed of two threads over one, re-assembly", found, missing, 1.6, True, "×")
    same = each("threads", lambda row: row["identical"])
    word = "**met**" if all(same.values()) else "**missed**"
    count = f"{word}, {sum(same.values())} of {len(same)} matrices" if same else "not measured"
    yield 4, f"The same bits from two threads as from one: {count}"

    rows = results.get("standard", {}) | results.get("further", {})
    found = {name: 1 / lead for name, lead in leads(rows, "memory").items()}
    title = "Peak memory over the leanest peer's"
    yield 5, _judge(title, found, len(WORKLOADS) - len(found), 1, False, "×")
    for key in ("time", "memory"):
        found = {name: per_cell(row, key) for name, row in results.get("growth", {}).items()}
        title = f"{key.capitalize()} for a cell at ten times the cells"
        yield 5, _judge(title, found, len(GRIDS) - len(found), 1.3, False, "×")

    base, own = IMPORTS
    found = each("start-up", lambda row: row[own] - row[base])
    yield 6, _judge(f"Import and discovery beyond {base}", found, 0, 0.3, False, " s")
    both = [row for row in results.get("gallery", {}).values() if "sfepy" in row]
    ours, theirs = (sum(row[library] for row in both) for library in ("termwise", "sfepy"))
    found = {"all": ours / theirs} if both else {}
    title = f"Time of {len(both) or 'the'} examples of SfePy over SfePy's own"
    n_missing = results.get("examples", 0) - len(results.get("gallery", {}))
    yield 6, _judge(title, found, n_missing, 1 / 3, False, "×")

    title = "Share of a Poisson run outside the linear solver"
    found = each("poisson", outside_solver)
    yield 7, _judge(f"{title}, one thread", found, len(GRIDS) - len(found), 1 / 3, False, "")
    rows = results.get("poisson", {})
    found = {name: median(row["default"]) for name, row in rows.items() if "default" in row}
    yield 7, _judge(f"{title}, default threads", found, len(GRIDS) - len(found), 1 / 3, False, "")


def verdicts(results: Results) -> list[str]:
    """Return a Markdown list item for each target."""
    return [f"- Target {number}. {line}." for number, line in _lines(results)]
