"""A solve proposes, one call accepts, and evaluation changes nothing."""

import numpy as np
import pytest
from memory_models import MAXWELL, bed, conductor, maxwell, rod, stress_and_reaction

import termwise as tw
from termwise.errors import ProblemError, TermError
from termwise_basic import isotropic_stiffness


def deflection(problem, load, *start):
    problem.get_materials()["m"].set_values(f=load)
    state = problem.solve(*start)
    return state, state.vec[0]


def test_solving_again_follows_the_same_accepted_state():
    problem = tw.Problem.from_conf(bed())
    virgin = deflection(problem, 0.1)[1]
    deepest = deflection(problem, 0.4)[1]
    assert deflection(problem, 0.1)[1] == pytest.approx(virgin)
    deflection(problem, 0.4)
    problem.get_materials()["m"].set_values(f=0.0)
    problem.advance()
    for _ in range(2):
        assert deflection(problem, 0.1)[1] == pytest.approx(0.1 * np.exp(deepest**2))
    problem.get_initial_state()
    assert deflection(problem, 0.1)[1] == pytest.approx(virgin)


def test_a_solve_goes_on_from_the_result_that_it_is_given():
    problem = tw.Problem.from_conf(bed())
    first, shallow = deflection(problem, 0.3)
    second, deep = deflection(problem, 0.42, first.vec)
    assert deflection(problem, 0.1, second.vec)[1] == pytest.approx(0.1 * np.exp(deep**2))
    assert deflection(problem, 0.1, first)[1] == pytest.approx(0.1 * np.exp(shallow**2))
    other = tw.Problem.from_conf(bed())
    assert deflection(other, 0.1, second)[1] == pytest.approx(0.1 * np.exp(deep**2))


def test_a_run_in_time_follows_an_accepted_preload_each_time():
    problem = tw.Problem.from_conf(bed())
    deepest = deflection(problem, 0.3)[1]
    problem.advance()
    problem.set_solver(tw.SimpleTimeSteppingSolver({"n_step": 3}))
    deflection(problem, 0.42)
    assert deflection(problem, 0.1)[1] == pytest.approx(0.1 * np.exp(deepest**2))


def test_results_are_the_same_in_the_hook_and_after_the_run():
    problem, seen = tw.Problem.from_conf(maxwell()), []
    for _ in range(2):
        state = problem.solve(step_hook=lambda pb, ts, _: seen.append(stress_and_reaction(pb)))
        problem.advance()
        assert pytest.approx(np.tile(1.5 ** -np.arange(1.0, 5), (2, 1))) == np.array(seen[-4:]).T
        assert stress_and_reaction(problem) == pytest.approx([1.5**-4] * 2)
    problem.get_initial_state()
    assert problem.evaluate(MAXWELL, term_mode="stress", u=state["u"]) == pytest.approx(1.5**-4)


@pytest.mark.parametrize("repeats", [1, 3])
def test_stepping_by_hand_equals_a_plain_run_however_often_calls_are_repeated(repeats):
    problem, ts = tw.Problem.from_conf(maxwell(solvers={})), tw.TimeStepper(0, 1, n_step=5)
    for _ in range(2):
        problem.get_initial_state()
        for step, _ in ts:
            problem.time_update(ts)
            for _ in range(repeats * (step > 0)):
                problem.solve()
                stress_and_reaction(problem)
            for _ in range(repeats):
                problem.advance(ts)
                assert step == 0 or stress_and_reaction(problem) == pytest.approx([1.5**-step] * 2)


def test_a_step_that_was_not_accepted_is_not_passed_over():
    problem, ts = tw.Problem.from_conf(maxwell(solvers={})), tw.TimeStepper(0, 1, n_step=5)
    with pytest.raises(ProblemError, match=r"Step 1 was solved but not accepted.*advance"):
        for _ in ts:
            problem.time_update(ts)
            problem.solve()
    problem = tw.Problem.from_conf(conductor())
    for _ in ts:
        problem.time_update(ts)
        assert problem.solve().vec.max() == pytest.approx(1)


def test_a_second_run_goes_on_from_the_result_of_the_first():
    first = tw.Problem.from_conf(maxwell()).solve()
    later = tw.Problem.from_conf(
        maxwell(solvers={"ts": ("ts.simple", {"t0": 1, "t1": 2, "n_step": 5})})
    )
    later.solve(first)
    assert stress_and_reaction(later) == pytest.approx([1.5**-8] * 2)


def test_the_rate_is_that_of_the_last_step_after_a_run():
    equations = {"e": "dw_dot.i.Omega(v, du/dt) = dw_integrate.i.Omega(v)"}
    problem = tw.Problem.from_conf(rod(equations=equations, solvers={"ts": ("ts.simple", {})}))
    state = problem.solve()
    assert problem.evaluate("ev_integrate.i.Omega(du/dt)") == pytest.approx(1)
    assert state["u"].values(-1) == pytest.approx(np.full(3, 8 / 9))


@pytest.mark.parametrize("given_as", ["number", "material", "attribute"])
def test_each_call_owns_its_state(given_as):
    problem = tw.Problem.from_conf(maxwell())
    named, times, terms = problem.named_objects(), (0.1, 10.0, 0.5), []

    class Arm(type(problem.equations.terms[0])):
        name = "dw_test_arm"

        def stress(self, ts, tau, v, u):
            return super().stress(ts, getattr(self, "tau", tau), v, u)

    for tau in times:
        text = (
            "dw_test_arm(ts, m.tau, v, u)"
            if given_as == "material"
            else "dw_test_arm(ts, tau, v, u)"
        )
        objects = {"m": tw.Material("m", tau=tau), "tau": tau if given_as == "number" else 1.0}
        terms.append(tw.Term.new(text, 2, problem.domain.regions["Omega"], **named | objects))
        if given_as == "attribute":
            terms[-1].tau = tau
    problem.set_equations(tw.Equation("e", terms[0] + 2 * terms[1] - (-terms[2])))
    problem.solve()
    each = np.array([(1 + 0.25 / tau) ** -4 for tau in times])
    assert problem.reaction("Right")[0] == pytest.approx(each @ [1, 2, 1])
    assert [term.evaluate(term_mode="stress") for term in terms] == pytest.approx(each)
    if given_as == "number":
        found = problem.evaluate("dw_test_arm.2.Omega(ts, tau, v, u)", term_mode="stress", tau=10.0)
        assert found == pytest.approx(each[1])
    if given_as == "attribute":
        with pytest.raises(TermError, match="3 calls"):
            problem.evaluate("dw_test_arm.2.Omega(ts, tau, v, u)", term_mode="stress", tau=1.0)


def test_an_output_that_has_missed_steps_is_refused():
    stretched = maxwell(equations={"e": "dw_laplace.i.Omega(v, u) = 0"})
    problem = tw.Problem.from_conf(stretched)
    problem.solve()
    with pytest.raises(TermError, match="steps have been accepted without it"):
        problem.evaluate(MAXWELL, term_mode="stress")
    problem = tw.Problem.from_conf(stretched)
    problem.solve(step_hook=lambda pb, ts, _: ts.step or pb.evaluate(MAXWELL, term_mode="stress"))
    assert problem.evaluate(MAXWELL, term_mode="stress") == pytest.approx(1.5**-4)


def test_a_sweep_runs_from_python_and_keeps_each_case(tmp_path):
    results = []

    def sweep(problem):
        for load in (8.0, 16.0, 40.0):
            problem.get_materials()["m"].set_values(q=load)
            yield problem, results
            yield None

    options = {"parametric_hook": sweep, "output_dir": str(tmp_path)}
    assert tw.Problem.from_conf(conductor(options=options)).solve().vec.max() == pytest.approx(5)
    assert [state["u"].values().max() for _, state in results] == pytest.approx([1, 2, 5])
    assert [case.reaction("Right")[0] for case, _ in results] == pytest.approx([-4, -8, -20])
    assert len(list(tmp_path.glob("*.vtu"))) == 3


@pytest.mark.parametrize("as_vector", [False, True])
def test_an_eigenproblem_starts_from_a_stretched_state(as_vector):
    """A pulled strip vibrates as a string, whose first eigenvalue is pi^2 S / (rho L^2)."""
    strip = {
        "filename_mesh": tw.gen_block_mesh([100, 0.1, 0.1], [41, 2, 2], [50, 0, 0]),
        "regions": {"Bar": "all", "Ends": ("vertices in (x < 0.01) | (x > 99.9)", "facet")},
        "fields": {"f": ("real", "vector", "Bar", 2)},
        "variables": {"u": ("unknown field", "f", 0), "v": ("test field", "f", "u")},
        "materials": {"m": {"D": isotropic_stiffness(3, 1e3, 0.0)}},
    }
    elastic = "dw_tl_he_svk.i.Bar(m.D, v, u)"
    pull = {"pull": ("Ends", {"u": lambda x: x * [0.05, 0, 0]})}
    loaded = tw.Problem.from_conf(strip | {"ebcs": pull, "equations": {"e": elastic}}).solve()
    modal = {
        "ebcs": {"held": ("Ends", {"u": 0.0})},
        "equations": {"lhs": elastic, "rhs": "dw_dot.i.Bar(v, u)"},
        "options": {"evps": "eig.scipy", "n_eigs": 2},
    }
    problem = tw.Problem.from_conf(strip | modal)
    modes = problem.solve(loaded.vec if as_vector else loaded)
    assert modes.eigs[0] == pytest.approx(np.pi**2 * 1e3 * (1.05**2 - 1) / 2 / 1e4, rel=0.03)
    assert np.array_equal(problem.get_variables().vec, modes.vecs[:, 0])
