"""``termwise mesh``: describe and convert mesh files."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from termwise.fem.mesh import Mesh


def add_parser(subparsers: Any) -> None:
    """Add the command, with its subcommands ``info`` and ``convert``."""
    parser = subparsers.add_parser("mesh", help="describe or convert a mesh file")
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    info = actions.add_parser("info", help="check a mesh, and list its cells and groups")
    _add_input(info)
    info.add_argument("--json", action="store_true", help="print one JSON object")
    info.set_defaults(run=_info)

    convert = actions.add_parser("convert", help="write a mesh in another format, with its groups")
    _add_input(convert)
    convert.add_argument("output", help="the new file; its suffix names the format")
    convert.add_argument("--to", metavar="FORMAT", help="the new format, whatever the suffix")
    convert.add_argument("--refine", type=int, default=0, metavar="N", help="halve edges N times")
    convert.set_defaults(run=_convert)


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the mesh file")
    parser.add_argument("--format", help="its format, if the suffix does not tell")
    parser.add_argument("--dim", type=int, choices=(1, 2, 3), help="3 keeps a flat mesh in space")
    parser.add_argument(
        "--lower-cells",
        choices=("auto", "keep", "omit"),
        default="auto",
        help="whether lines and surfaces beside higher cells are cells too (default: auto)",
    )
    parser.add_argument("--encoding", help="that of names, if it is neither UTF-8 nor UTF-16")


def _read(args: argparse.Namespace) -> Mesh:
    from termwise.fem.mesh import Mesh

    return Mesh.from_file(
        args.file,
        file_format=args.format,
        dim=args.dim,
        lower_cells=args.lower_cells,
        encoding=args.encoding,
    )


def _info(args: argparse.Namespace) -> int:
    from termwise.fem.summary import summarize

    summary = summarize(_read(args))
    print(json.dumps(summary) if args.json else _describe(summary))
    return 0


def _describe(summary: dict[str, Any]) -> str:
    def counts(key: str) -> str:
        return ", ".join(f"{count:,} {kind}" for kind, count in summary[key].items())

    facts = {
        "dimension": summary["dim"],
        "nodes": f"{summary['nodes']:,}",
        "cells": counts("cells"),
        "lower cells": counts("lower_cells"),
        ("length", "area", "volume")[summary["tdim"] - 1]: f"{summary['measure']:.10g}",
        "extent": " x ".join(map("[{:.6g}, {:.6g}]".format, *summary["bounding_box"])),
    }
    lines = [f"{key:<12}{value}" for key, value in facts.items() if value]
    if summary["groups"]:
        width = max(map(len, ["group", *summary["groups"]]))
        row = f"{{:<{width}}}  {{:<6}}  {{:>6}}  {{:>9}}  {{}}".format
        lines += ["", row("group", "kind", "number", "count", "measure")]
        for name, group in summary["groups"].items():
            number = "" if group["number"] is None else group["number"]
            count, measure = f"{group['count']:,}", f"{group['measure']:.10g}"
            lines.append(row(name, group["kind"], number, count, measure))
    return "\n".join(lines)


def _convert(args: argparse.Namespace) -> int:
    from termwise.fem.files.inputs import Inputs, watch_open

    watch_open()
    with Inputs().active():
        mesh = _read(args)
        (mesh.refine(args.refine) if args.refine else mesh).write(args.output, args.to)
    return 0
