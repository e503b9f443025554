"""Results are values, copies are independent, and a dropped problem frees its memory."""

import copy
import gc
import pickle
import threading
import weakref

import numpy as np
import pytest
from memory_models import MAXWELL, bed, conductor, maxwell, rod, stress_and_reaction

import termwise as tw
from termwise.forms import callback, dot, grad

COPIES = [copy.deepcopy, copy.copy, tw.Problem.copy]


def test_a_result_outlasts_later_solves_and_shapes():
    problem = tw.Problem.from_conf(conductor(materials={"m": {"c": lambda x: 1.0, "q": 8.0}}))
    first = problem.solve()
    problem.set_mesh_coors(2 * problem.get_mesh_coors())
    second = problem.solve()
    for state in (first, pickle.loads(pickle.dumps(first))):
        assert state["u"].evaluate_at([[0.5]]).item() == pytest.approx(1)
        assert state.make_full_vec(state.get_state(reduced=True)) == pytest.approx(state.vec)
    assert second["u"].evaluate_at([[1.0]]).item() == pytest.approx(4)
    second.vec[:] = 0
    assert problem.get_variables().vec.max() == pytest.approx(4)


def test_a_pickled_result_carries_the_state_of_terms():
    sent = pickle.loads(pickle.dumps(tw.Problem.from_conf(bed()).solve()))
    other = tw.Problem.from_conf(bed(materials={"m": {"f": 0.1}}))
    assert other.solve(sent).vec[0] == pytest.approx(0.1 * np.exp(sent.vec[0] ** 2))


def test_modes_can_be_pickled():
    equations = {"lhs": "dw_laplace.i.Omega(v, u)", "rhs": "dw_dot.i.Omega(v, u)"}
    options = {"evps": "eig.scipy", "n_eigs": 1, "pre_process_hook": lambda problem: None}
    modes = tw.Problem.from_conf(conductor(41, equations=equations, options=options)).solve()
    assert pickle.loads(pickle.dumps(modes)).eigs == pytest.approx([np.pi**2], rel=1e-3)


@pytest.mark.parametrize("make_copy", COPIES)
def test_a_copy_is_independent(make_copy):
    problem = tw.Problem.from_conf(conductor())
    problem.solve()
    variant = make_copy(problem)
    variant.get_materials()["m"].set_values(c=2.0)
    variant.ebcs["cold"].dofs["u"] = 1.0
    assert variant.solve().vec.max() == pytest.approx(1.5)
    assert problem.get_variables().vec.max() == pytest.approx(1)
    variant.set_mesh_coors(2 * variant.get_mesh_coors())
    assert [variant.solve().vec.max(), problem.solve().vec.max()] == pytest.approx([3, 1])
    third = make_copy(problem)
    problem.set_mesh_coors(3 * problem.get_mesh_coors())
    assert [third.solve().vec.max(), problem.solve().vec.max()] == pytest.approx([1, 9])


@pytest.mark.parametrize("make_copy", COPIES)
def test_a_copy_made_between_steps_goes_on_by_itself(make_copy):
    def step(problem):
        problem.ts.advance()
        problem.solve()
        problem.advance()

    problem = tw.Problem.from_conf(maxwell(solvers={}))
    problem.get_initial_state()
    problem.time_update(tw.TimeStepper(0, 1, n_step=5))
    problem.advance()
    step(problem)
    twin = make_copy(problem)
    step(twin), step(twin), step(problem)
    assert stress_and_reaction(twin) == pytest.approx([1.5**-3] * 2)
    assert stress_and_reaction(problem) == pytest.approx([1.5**-2] * 2)


def test_problems_of_one_description_do_not_move_together():
    description = conductor()
    first, second = (tw.Problem.from_conf(description) for _ in range(2))
    first.set_mesh_coors(2 * first.get_mesh_coors())
    assert [first.solve().vec.max(), second.solve().vec.max()] == pytest.approx([4, 1])
    description["filename_mesh"].coors *= 3
    assert second.solve().vec.max() == pytest.approx(9)


def test_the_problem_of_a_file_can_be_copied(tmp_path):
    path = tmp_path / "rod.py"
    path.write_text("import numpy as np\nfrom memory_models import conductor\ndefine = conductor\n")
    problem = tw.Problem.from_conf_file(path)
    problem.solve(save_results=False)
    variant = copy.deepcopy(problem)
    variant.options.block_solve = True
    assert variant.solve(save_results=False).vec.max() == pytest.approx(1)
    assert "block_solve" not in problem.options


def test_a_hook_that_runs_in_one_thread_is_called_in_another():
    barrier, peaks = threading.Barrier(2, timeout=20), []

    def hook(problem):
        barrier.wait()
        problem.get_materials()["m"].set_values(c=2.0)

    problems = [tw.Problem.from_conf(conductor(options={"pre_process_hook": hook})) for _ in "ab"]
    threads = [
        threading.Thread(target=lambda x=x: peaks.append(x.solve().vec.max())) for x in problems
    ]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert peaks == pytest.approx([0.5, 0.5])


def with_callback():
    class Tabulated(tw.Term):
        name = "dw_test_tabulated"
        arg_types = ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, v, u):
            return callback(np.exp, u, derivative=np.exp) * dot(grad(v), grad(u))

    return conductor(equations={"e": "dw_test_tabulated.i.Omega(v, u) = dw_integrate.i.Omega(v)"})


def stepped(kind, equation, **options):
    solvers = {"ts": (kind, {"t1": 1e-3, "n_step": 3})}
    return lambda: conductor(equations={"e": equation}, solvers=solvers, options=options)


HEAT = "dw_dot.i.Omega(v, du/dt) + dw_laplace.i.Omega(v, u) = dw_integrate.i.Omega(v)"
WAVE = HEAT.replace("du/dt", "ddu")
MODELS = {
    "linear": conductor,
    "functions": lambda: conductor(materials={"m": lambda x: {"c": 1 + x, "q": x}}),
    "state": maxwell,
    "callback": with_callback,
    "einsum": lambda: conductor(
        equations={"e": "de_laplace.i.Omega(v, u) = dw_integrate.i.Omega(v)"}
    ),
    "arrays": lambda: conductor(equations={"e": "dw_lin_truss.i.Omega(m.c, v, u) = 0"}),
    "blocks": lambda: conductor(options={"block_solve": True}),
    "multigrid": lambda: conductor(200, solvers={"ls": ("ls.pyamg", {})}),
    "tied": lambda: conductor(
        ebcs={},
        lcbcs={"a": ("Ends", {"u": None}, None, "integral_mean_value")},
        equations={"e": "dw_dot.i.Omega(v, u) = dw_integrate.i.Omega(v)"},
    ),
    "adaptive": stepped("ts.adaptive", HEAT, output_dir="out"),
    "runge-kutta": stepped("ts.runge_kutta_4", HEAT),
    "bathe": stepped("ts.bathe", WAVE, auto_transform_equations=True),
    "explicit": stepped("ts.central_difference", WAVE, auto_transform_equations=True),
    "modes": lambda: conductor(
        400, equations={"lhs": "dw_laplace.i.Omega(v, u)"}, options={"evps": "eig.scipy"}
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_dropped_problem_is_freed_at_once(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tw.Problem.from_conf(MODELS[name]()).solve()  # Modules that are imported now hold frames.
    gc.disable()
    try:
        problem = tw.Problem.from_conf(MODELS[name]())
        problem.solve()
        problem.evaluate(
            MAXWELL if name == "state" else "ev_integrate.i.Omega(u)",
            term_mode="stress" if name == "state" else None,
        )
        parts = [problem, problem.equations, problem.domain.mesh, problem.get_variables()["u"]]
        parts += [problem.get_ls(), *problem.equations.terms]
        links = list(map(weakref.ref, parts))
        del problem, parts
        assert [link() for link in links if link() is not None] == []
    finally:
        gc.enable()


def test_the_parts_of_a_dropped_problem_go_on_working():
    equations = tw.Problem.from_conf(conductor()).equations
    assert equations.eval_residuals(np.zeros(3)) == pytest.approx([-2, -2, -2])
    variables = tw.Problem.from_conf(
        rod(**{**conductor(), "ebcs": {"a": ("Ends", {"u": 2.0})}})
    ).get_variables()
    assert variables.make_full_vec(np.zeros(3)) == pytest.approx([2, 0, 0, 0, 2])
