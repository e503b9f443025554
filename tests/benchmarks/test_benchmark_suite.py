"""The benchmark suite computes the right things and judges them rightly. Nothing is timed."""

import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks import assembly, engine, meshes, page, targets
from benchmarks.adapters.termwise import Assembler
from benchmarks.processes import BenchmarkError
from benchmarks.workloads import STANDARD, WORKLOADS


@pytest.mark.parametrize(
    ("name", "integral"),
    [
        ("laplace-p2", 0.06),
        ("laplace-q2", 0.06),
        ("varying-p2", 0.1025),
        ("elastic-p2", 0.8175),
        ("residual-elastic-p2", 0.8175),
    ],
)
def test_quadratic_elements_give_the_exact_integral(name, integral):
    work = WORKLOADS[name]
    case = Assembler(work, *meshes.MAKERS["hexahedra" if work.on_hexahedra else "shuffled"](2))
    case.prepare()
    case.set_state()
    case.assemble()
    assert case.result() == pytest.approx(integral, rel=1e-12)


def test_the_engine_can_be_replayed_and_a_plugin_agrees(tmp_path, monkeypatch):
    monkeypatch.setattr(meshes, "FOLDER", tmp_path)
    file = meshes.store("hexahedra", 2)
    assert engine.phases("neohook-q1", file)["bytes"] == 8 * 9 * 7**3
    assert set(engine.plugins("neohook-q1", file)) == {"built-in", "plugin"}


@pytest.mark.parametrize("found", [1.000001, float("nan")])
def test_results_that_differ_are_refused(found):
    with pytest.raises(BenchmarkError, match="ngsolve gives"):
        assembly.require_same("ngsolve", found, 1.0)


def made_up(first, again):
    def figures(first, again):
        return {"cells": 8, "first": first, "again": again, "memory": 100}

    return {"termwise": figures(1, 1), "sfepy": figures(first, 99), "felupe": figures(99, again)}


def test_peers_that_could_be_the_fastest_are_run_again():
    row = made_up(4, 5) | {
        "ngsolve": {"first": 5.9, "again": 50},
        "dolfinx": {"first": 7, "again": 8},
    }
    assert assembly.contenders(row) == ["termwise", "sfepy", "felupe", "ngsolve"]
    assert assembly.contenders({"termwise": row["termwise"]}) == ["termwise"]
    runs = [{"first": 3, "again": 1}, {"first": 1, "again": 2}, {"first": 2, "again": 9}]
    assert assembly.medians(runs) == {"first": 2, "again": 2}


def test_a_lead_is_the_median_of_the_ratios_in_each_round():
    row = made_up(4, 5)
    row["sfepy"]["first lead"] = 3.5
    assert targets.best_peer(row, "first") == ("SfePy", 3.5)
    assert targets.best_peer(row, "memory")[1] == 1


def test_a_round_runs_in_steps_and_shows_why_a_process_failed(tmp_path, monkeypatch):
    monkeypatch.setattr(meshes, "FOLDER", tmp_path)
    files, pythons = [meshes.store("hexahedra", 2)] * 2, {"termwise": sys.executable}
    found = assembly.one_round("laplace-q2", files, pythons)["termwise"]
    assert (found["cells"], found["first lead"], found["again lead"]) == (8, 1, 1)
    assert found["result"] == pytest.approx(0.06, rel=1e-12)
    with pytest.raises(BenchmarkError, match=r"No module named 'benchmarks\.adapters\.none'"):
        assembly.one_round("laplace-q2", files, pythons | {"none": sys.executable})


def test_verdicts_take_the_fastest_peer_and_need_every_figure():
    rows = {name: made_up(4, 5) for name in STANDARD} | {"elastic-q1": made_up(2.5, 5)}
    first, again, mean, further, *_ = targets.verdicts({"standard": rows})
    assert "**missed**, 2.50 to 4.00×; missed by elastic-q1 (2.50)" in first
    assert "**met**, 5.00 to 5.00×" in again
    assert "**missed**, 5.00×" in mean
    assert "not measured" in further
    del rows["elastic-q1"]
    assert "**incomplete**" in targets.verdicts({"standard": rows})[0]


def test_only_the_marked_part_of_the_page_is_written(tmp_path):
    (tmp_path / "images").mkdir()
    (tmp_path / "performance.md").write_text(f"top\n{page.BEGIN}\nstale\n{page.END}\nend\n")
    results = {"setting": "", "peers": {"NGSolve": None}, "standard": {"a": made_up(4, 5)}}
    page.write(results, ["- verdict"], tmp_path)
    text = (tmp_path / "performance.md").read_text("utf-8")
    assert text.startswith("top\n") and text.endswith("\nend\n") and "stale" not in text
    assert "NGSolve is missing" in text and " 4.0 |" in text
    assert (tmp_path / "images" / "performance.png").stat().st_size
