"""Runs that are interrupted, or killed, and resumed."""

import json
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from restart_models import bending, controlled, define_terms, functions, memory
from solver_problems import heat, wave

from termwise import Problem, Term
from termwise.errors import ProblemError

CREEP = """
import time
import numpy as np
from termwise import Term, gen_block_mesh
from termwise.forms import dot, grad

class Creep(Term):
    name = "dw_creep"
    arg_types = ("virtual", "state")
    arg_shapes = {"virtual": (1, "state"), "state": 1}

    def integrand(self, v, u):
        old = self.state("memory", (2,))
        self.update_state("memory", 0.8 * old + 0.1 * grad(u))
        return dot(grad(v), grad(u) - old) + v * u**3

def define(pause=0.0):
    filename_mesh = gen_block_mesh([1, 1], [5, 5], [0.5, 0.5])
    regions = {"Omega": "all", "Left": ("vertices in x < 1e-9", "facet")}
    fields = {"f": ("real", 1, "Omega", 1)}
    variables = {"u": ("unknown field", "f", 0, 2), "v": ("test field", "f", "u")}
    ebcs = {"moved": ("Left", {"u.0": lambda x, t: np.sin(9 * t + x[:, 1])})}
    equations = {
        "e": "dw_dot.i.Omega(v, du/dt) + dw_creep.i.Omega(v, u) = dw_dot.i.Omega(v, u[-2])"
    }
    solvers = {"ts": ("ts.simple", {"n_step": 25})}
    options = {"restart_interval": 0, "step_hook": lambda *_: time.sleep(pause)}
    return locals()
"""


def test_a_run_that_is_killed_twice_writes_the_same_files(tmp_path):
    (tmp_path / "creep.py").write_text(CREEP)

    def command(folder, *more):
        return [sys.executable, "-m", "termwise", "run", "creep.py", "-o", folder, *more]

    subprocess.run(command("whole"), cwd=tmp_path, check=True, capture_output=True)
    for step in ("04", "11"):
        with subprocess.Popen(
            command("killed", "--resume", "-d", "pause=0.1"), cwd=tmp_path
        ) as run:
            while run.poll() is None and not (tmp_path / f"killed/creep.{step}.vtu").exists():
                time.sleep(0.001)
            run.kill()
        assert run.returncode != 0
    early = (tmp_path / "killed/creep.09.vtu").stat().st_mtime_ns
    subprocess.run(command("killed", "--resume"), cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "killed/creep.09.vtu").stat().st_mtime_ns == early
    whole, killed = (
        {path.name: path.read_bytes() for path in (tmp_path / name).glob("creep*.[pv]??")}
        for name in ("whole", "killed")
    )
    assert len(whole) == 26
    assert killed == whole


class Interrupted(Exception):
    pass


def run(description, folder, stop=None, resume=False, **options):
    """Solve, and return the problem and the times that were solved for."""
    define_terms()
    options = {"output_dir": str(folder), "restart_interval": 0, "save_times": 1, **options}
    problem = Problem.from_conf(
        {**description, "options": description.get("options", {}) | options}
    )
    times = []

    def hook(problem, ts, variables):
        if ts.step == stop:
            raise Interrupted
        times.append(ts.time)

    if stop is None:
        problem.solve(step_hook=hook, resume=resume)
    else:
        with pytest.raises(Interrupted):
            problem.solve(step_hook=hook)
    return problem, times


@pytest.mark.parametrize(
    "describe",
    [
        heat,
        bending,
        controlled,
        functions,
        memory,
        lambda: heat(61, "ts.runge_kutta_4", order=1),
        lambda: functions() | {"solvers": {"ts": ("ts.tvd_runge_kutta_3", {"t1": 1e-4})}},
        lambda: wave("ts.bathe", 9),
        lambda: wave("ts.velocity_verlet", 21),
    ],
)
def test_resuming_gives_the_same_steps_and_state(describe, tmp_path):
    whole, times = run(describe(), tmp_path / "whole")
    run(describe(), tmp_path, stop=4)
    resumed, rest = run(describe(), tmp_path, resume=True)
    assert rest == times[4:]
    assert np.array_equal(resumed.get_variables().vec, whole.get_variables().vec)
    assert np.array_equal(resumed.get_mesh_coors(actual=True), whole.get_mesh_coors(actual=True))
    again, none = run(describe(), tmp_path, resume=True)
    assert none == []
    assert np.array_equal(again.get_variables().vec, whole.get_variables().vec)


def test_numbered_restart_files_stay_and_can_be_loaded(tmp_path):
    whole, times = run(heat(), tmp_path, save_restart=4)
    name = str(tmp_path / "problem.restart-04.npz")
    again, rest = run(heat(), tmp_path / "again", load_restart=name)
    assert rest == times[5:]
    assert np.array_equal(again.get_variables().vec, whole.get_variables().vec)


def test_with_no_file_the_run_starts_anew(tmp_path, caplog):
    assert len(run(heat(), tmp_path, resume=True)[1]) == 11
    assert "no restart file" in caplog.text


def varied(c=1.0, held=0.0, rate=1.0, sign="+", **keywords):
    return heat(
        materials={"m": ({"c": c, "rho": lambda x, t: 1 + rate * t},)},
        ebcs={"cold": ("Ends", {"u.0": held})},
        equations={
            "e": f"dw_dot.i.Omega(m.rho, v, du/dt) {sign} dw_laplace.i.Omega(m.c, v, u) = 0"
        },
        **keywords,
    )


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"c": 2.0}, "materials"),
        ({"rate": 2.0}, "materials"),
        ({"held": 1.0}, "conditions"),
        ({"sign": "-"}, "equations"),
        ({"n_step": 12}, "time steps"),
        ({"order": 2}, "variables"),
        ({"n_cell": 9}, "mesh"),
    ],
)
def test_the_file_of_another_problem_is_refused(change, part, tmp_path):
    run(varied(), tmp_path, stop=2)
    with pytest.raises(ProblemError, match=f"another problem, which differs in its {part}"):
        run(varied(**change), tmp_path, resume=True)


def test_damaged_files_and_other_versions_are_refused(tmp_path):
    run(heat(), tmp_path, stop=2)
    path = tmp_path / "problem.restart.npz"
    content = path.read_bytes()
    for damaged in (b"", content[:-30], content[:200] + b"x" + content[201:]):
        path.write_bytes(damaged)
        with pytest.raises(ProblemError, match="no restart file, or is damaged"):
            run(heat(), tmp_path, resume=True)
    np.savez(path, header=np.array([{"format": "termwise-restart"}], object))
    with pytest.raises(ProblemError, match="allow_pickle"):
        run(heat(), tmp_path, resume=True)
    header = json.dumps({"format": "termwise-restart", "version": 99}).encode()
    np.savez(path, header=np.frombuffer(header, np.uint8))
    with pytest.raises(ProblemError, match="format version 99"):
        run(heat(), tmp_path, resume=True)


def pulsed(height=1.0, start=0.0, later=0.0):
    """Its functions read their numbers from an object, and differ only at some times."""
    settings = SimpleNamespace(height=height, start=start, later=later)

    def source(x, t):
        return settings.height * (0.015 < t < 0.025) + settings.later * (t > 0.055) + 0 * x[:, 0]

    return heat(
        materials={"m": {"f": source}},
        ics={"start": ("Omega", {"u": lambda x: settings.start})},
        equations={"e": "dw_dot.i.Omega(v, du/dt) = dw_integrate.i.Omega(m.f, v)"},
    )


@pytest.mark.parametrize(
    ("before", "after", "part"),
    [
        (pulsed, lambda: pulsed(height=1.001), "materials"),
        (pulsed, lambda: pulsed(start=1.0), "conditions"),
        (functions, lambda: functions(power=3.0), "materials"),
        (functions, lambda: functions(speed=3.0), "conditions"),
    ],
)
def test_a_problem_is_known_by_the_values_of_its_functions(before, after, part, tmp_path):
    run(before(), tmp_path, stop=5)
    with pytest.raises(ProblemError, match=f"differs in its {part}"):
        run(after(), tmp_path, resume=True)


def test_a_function_may_change_for_the_times_to_come(tmp_path):
    whole, _ = run(pulsed(later=2.0), tmp_path / "whole")
    run(pulsed(), tmp_path, stop=5)
    resumed, _ = run(pulsed(later=2.0), tmp_path, resume=True)
    assert np.array_equal(resumed.get_variables().vec, whole.get_variables().vec)


def test_a_constant_that_an_integrand_reads_is_part_of_the_problem(tmp_path):
    class Sink(Term):
        name, arg_types, rate = "dw_test_sink", ("virtual", "state"), 1.0
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, v, u):
            return self.rate * v * u

    description = heat(equations={"e": "dw_dot.i.Omega(v, du/dt) + dw_test_sink.i.Omega(v, u) = 0"})
    run(description, tmp_path, stop=5)
    Sink.rate = 1.1
    with pytest.raises(ProblemError, match="differs in its equations"):
        run(description, tmp_path, resume=True)


def test_a_material_that_follows_the_state_or_a_hook_is_resumed(tmp_path):
    def thermostat(ts, coors, mode=None, problem=None, **kwargs):
        is_cold = problem.get_variables()["u"].values().max() < 0.8
        return {"f": np.full((len(coors), 1, 1), 20.0 * is_cold)} if mode == "qp" else None

    def solve(folder, stop=None, resume=False):
        def hook(problem, ts, variables):
            if ts.step == stop:
                raise Interrupted
            if ts.step == 2:
                problem.get_materials()["m"].set_values(c=2.0)

        text = """dw_dot.i.Omega(v, du/dt) + dw_laplace.i.Omega(m.c, v, u)
                = dw_integrate.i.Omega(n.f, v)"""
        options = {"output_dir": str(folder), "restart_interval": 0}
        keywords = {"materials": {"m": {"c": 1.0}, "n": thermostat}, "options": options}
        return Problem.from_conf(heat(equations={"e": text}, **keywords)).solve(
            step_hook=hook, resume=resume
        )

    with pytest.raises(Interrupted):
        solve(tmp_path, stop=7)
    assert np.array_equal(solve(tmp_path, resume=True).vec, solve(tmp_path / "whole").vec)


@pytest.mark.parametrize("kind", ["ts.simple", "ts.adaptive"])
def test_a_finished_run_can_go_on_to_a_later_end(kind, tmp_path, caplog):
    def until(end):
        return memory() | {"solvers": {"ts": (kind, {"t1": end, "dt": 0.1})}}

    def reaction(problem):
        return problem.reaction("Left")[0]

    first, _ = run(until(0.6), tmp_path, save_times="all")
    again, none = run(until(0.6), tmp_path, resume=True, save_times="all")
    assert none == [] and "already finished" in caplog.text
    assert reaction(again) == pytest.approx(reaction(first), rel=1e-12)
    with pytest.raises(ProblemError, match=r"past t1 = 0\.3"):
        run(until(0.3), tmp_path, resume=True)
    longer, rest = run(until(1.2), tmp_path, resume=True, save_times="all")
    whole, times = run(until(1.2), tmp_path / "whole")
    assert rest == pytest.approx(times[7:])
    assert longer.get_variables().vec == pytest.approx(whole.get_variables().vec, rel=1e-10)
    assert (tmp_path / "problem.pvd").read_text().count("<DataSet") == 13


def test_the_final_hook_of_a_finished_run_is_repeated_only_if_it_failed(tmp_path):
    calls = []

    def report(problem, state):
        calls.append(state.vec.max())
        if len(calls) == 1:
            raise Interrupted

    with pytest.raises(Interrupted):
        run(heat(), tmp_path, post_process_hook_final=report)
    for _ in range(2):
        assert run(heat(), tmp_path, resume=True, post_process_hook_final=report)[1] == []
    assert calls == [calls[0]] * 2


def test_starting_anew_keeps_the_file_of_an_interrupted_run(tmp_path):
    run(heat(), tmp_path, stop=6)
    run(heat(), tmp_path, stop=2)
    kept = str(tmp_path / "problem.restart-interrupted.npz")
    assert len(run(heat(), tmp_path, load_restart=kept)[1]) == 5
