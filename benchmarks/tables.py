"""The results as Markdown tables, aligned so that they also read well in a terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

from benchmarks.assembly import STAGES
from benchmarks.processes import PEERS
from benchmarks.targets import Results, best_peer, per_cell
from benchmarks.whole_runs import outside_solver

Row = dict[str, str]
LIBRARIES = {"termwise": "termwise", **PEERS}


def _table(title: str, rows: list[Row]) -> str:
    heads = list(dict.fromkeys(head for row in rows for head in row))
    lines = [heads, *([row.get(head, "") for head in heads] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    padded = [[a.ljust(widths[0]), *map(str.rjust, rest, widths[1:])] for a, *rest in lines]
    return "\n".join([f"### {title}\n", *(f"| {' | '.join(line)} |" for line in padded)])


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.{int(seconds < 0.1)}f}"


def _beside_peers(rows: dict[str, Any], key: str, show: Callable[[float], str]) -> Iterator[Row]:
    for name, row in rows.items():
        best = best_peer(row, key)
        yield {
            "Workload": name,
            "Cells": f"{row['termwise']['cells']:,}",
            **{title: show(row[k][key]) if k in row else "" for k, title in LIBRARIES.items()},
            "Best peer / termwise": f"{best[1]:.1f}" if best else "",
        }


def _phases(name: str, row: dict[str, Any]) -> Row:
    return {
        "Workload": name,
        **{key.capitalize(): _ms(row[key]) for key in ("tape", "contraction", "scatter")},
        "Result, MB": f"{row['bytes'] / 1e6:.1f}",
        "Bandwidth, GB/s": f"{row['bandwidth'] / 1e9:.1f}",
        "One pass over the result": _ms(row["bytes"] / row["bandwidth"]),
    }


def _plugin(name: str, row: dict[str, Any]) -> Row:
    return {"Workload": name, "Built-in": _ms(row["built-in"]), "Plugin": _ms(row["plugin"])}


def _threads(name: str, row: dict[str, Any]) -> Row:
    return {
        "Workload": name,
        "One thread": _ms(row["one"]),
        "Two threads": _ms(row["two"]),
        "Speed-up": f"{row['one'] / row['two']:.2f}",
        "Of two separate jobs": f"{2 * row['one'] / row['pair']:.2f}",
        "Of a first assembly": f"{row['first']:.2f}",
        "Same bits": "yes" if row["identical"] else "NO",
    }


def _growth(name: str, row: dict[str, Any]) -> Row:
    def both(key: str, spec: str) -> str:
        return " → ".join(format(row[size][key], spec) for size in ("small", "large"))

    return {
        "Mesh": name,
        "Cells": both("cells", ","),
        "Time, s": both("time", ".2f"),
        "Time for a cell": f"{per_cell(row, 'time'):.2f}×",
        "Memory, MiB": both("memory", ",.0f"),
        "Memory for a cell": f"{per_cell(row, 'memory'):.2f}×",
    }


def _poisson(rows: dict[str, Any]) -> Iterator[Row]:
    columns = {f"{row['unknowns']:,} unknowns on {name}": row for name, row in rows.items()}
    for stage in dict.fromkeys(stage for row in rows.values() for stage in row["stages"]):
        yield {"Stage": stage} | {k: _ms(r["stages"].get(stage, 0)) for k, r in columns.items()}
    yield {"Stage": "all"} | {k: _ms(row["time"]) for k, row in columns.items()}
    shares = {k: f"{outside_solver(row):.0%}" for k, row in columns.items()}
    yield {"Stage": "share outside the linear solver"} | shares
    spans = {k: row.get("shares", [outside_solver(row)]) for k, row in columns.items()}
    yield {"Stage": "in all runs"} | {k: f"{min(x):.0%} to {max(x):.0%}" for k, x in spans.items()}
    yield {"Stage": "share with the default threads"} | {
        k: f"{median(x):.0%} ({min(x):.0%} to {max(x):.0%})" if (x := row.get("default")) else ""
        for k, row in columns.items()
    }


def _gallery(rows: dict[str, Any]) -> Iterator[Row]:
    folders = dict.fromkeys(name.partition("/")[0] + "/" for name in rows)
    for folder in [*folders, ""] if rows else []:
        inside = [row for name, row in rows.items() if name.startswith(folder)]
        both = [row for row in inside if "sfepy" in row]
        yield {
            "Folder": folder.rstrip("/") or "all",
            "Both run": f"{len(both)} of {len(inside)}",
            **{LIBRARIES[k]: f"{sum(row[k] for row in both):.1f}" for k in ("termwise", "sfepy")},
        }


def all_tables(results: Results) -> str:
    """Return a table for each part that has results."""

    def each(part: str, line: Callable[[str, Any], Row]) -> list[Row]:
        return [line(*item) for item in results.get(part, {}).items()]

    rows = results.get("standard", {}) | results.get("further", {})
    imports = results.get("start-up", {}).get("imports", {})
    tables = {
        **{f"{s.capitalize()}, ms": _beside_peers(rows, key, _ms) for key, s in STAGES.items()},
        "Peak memory, MiB": _beside_peers(rows, "memory", "{:,.0f}".format),
        "Phases of a re-assembly, ms": each("phases", _phases),
        "A plugin's term, ms": each("plugin", _plugin),
        "Threads, ms": each("threads", _threads),
        "Ten times the cells": each("growth", _growth),
        "Start-up, ms": [{"Import": name, "Process": _ms(s)} for name, s in imports.items()],
        "A large Poisson problem, ms": _poisson(results["poisson"])
        if results.get("poisson")
        else [],
        "SfePy's examples, s": _gallery(results.get("gallery", {})),
    }
    filled = {title: list(lines) for title, lines in tables.items()}
    return "\n\n".join(_table(title, lines) for title, lines in filled.items() if lines)
