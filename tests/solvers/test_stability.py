"""Steps just under and just over their limits, which are known in closed form."""

import numpy as np
import pytest
from solver_problems import line

from termwise import Problem, Term
from termwise.errors import SolverError
from termwise.forms import dot, grad

N_CELL = 40
#: The highest eigenvalue of a string of linear elements with held ends.
TOP = 6 * N_CELL**2 * (1 + np.cos(np.pi / N_CELL)) / (2 - np.cos(np.pi / N_CELL))
OMEGA = np.sqrt(TOP)
MASS, RATE = "dw_dot.i.Omega(v, ddu)", "dw_dot.i.Omega(v, du/dt)"
STIFF, LAGGED = "dw_laplace.i.Omega(v, u)", "dw_laplace.i.Omega(v, u[-1])"
WAVE, HEAT = f"{MASS} + {STIFF} = 0", f"{RATE} + {STIFF} = 0"


def run(equations, kind, dt, n_step, peaks=None, options=None, **keywords):
    """Start from the lowest mode, so that the solution shows nothing of the highest."""
    peaks = [] if peaks is None else peaks
    description = {
        "variables": {"u": ("unknown field", "f", 0, 2), "v": ("test field", "f", "u")},
        "ebcs": {"held": ("Ends", {"u": 0.0})},
        "ics": {"start": ("Omega", {"u": lambda x: np.sin(np.pi * x)})},
        "equations": equations if isinstance(equations, dict) else {"e": equations},
        "solvers": {"ts": (f"ts.{kind}", {"t1": n_step * dt, "dt": dt, **(options or {})})},
        "options": {"auto_transform_equations": "ddu" in str(equations)},
    }
    problem = Problem.from_conf(line(N_CELL, 1, **description | keywords))
    problem.solve(step_hook=lambda pb, ts, now: peaks.append(np.abs(now["u"].values()).max()))
    return peaks


DAMPED = f"{MASS} + {1 / OMEGA} * dw_laplace.i.Omega(v, du) + {STIFF} = 0"
LIMITS = [
    (WAVE, "central_difference", {}, 2 / OMEGA),
    (DAMPED, "central_difference", {}, 2 / OMEGA),
    (DAMPED, "velocity_verlet", {}, (5**0.5 - 1) / OMEGA),
    (WAVE, "newmark", {"beta": 1 / 6}, 12**0.5 / OMEGA),
    (WAVE, "newmark", {"gamma": 0.7}, 10**0.5 / OMEGA),
    (DAMPED, "newmark", {"gamma": 0.0}, 2 / OMEGA),
    (WAVE, "generalized_alpha", {"alpha_m": 0, "alpha_f": 0, "beta": 1 / 12}, 6**0.5 / OMEGA),
    (HEAT, "euler", {}, 2 / TOP),
    (HEAT, "tvd_runge_kutta_3", {}, 2.5127 / TOP),
    (HEAT, "runge_kutta_4", {}, 2.7853 / TOP),
    (f"{RATE} + {LAGGED} = 0", "simple", {}, 2 / TOP),
]


@pytest.mark.parametrize(("equation", "kind", "options", "limit"), LIMITS)
def test_a_short_run_is_refused_in_its_first_step_with_the_limit(equation, kind, options, limit):
    assert max(run(equation, kind, 0.99 * limit, 20, options=options)) <= 1 + 1e-9
    for excess in (1.01, 3):
        peaks = []
        with pytest.raises(SolverError, match=r"unstable.*too long.*limit here") as raised:
            run(equation, kind, excess * limit, 2, peaks, options)
        assert len(peaks) == 1
        if options.get("gamma") != 0:  # There the limit is where a run would double the mode.
            named = float(str(raised.value).split("about ")[1].split(". ")[0])
            assert named == pytest.approx(limit, rel=0.01)


def test_parameters_that_no_step_suits():
    with pytest.raises(SolverError, match="unstable at any step"):
        run(WAVE, "generalized_alpha", 1e-3, 9, options={"alpha_m": 0.7, "alpha_f": 0.7})


def test_formulas_that_are_written_out():
    def leapfrog(dt):
        mass = "dw_dot.i.Omega(v, u) - 2 * dw_dot.i.Omega(v, u[-1]) + dw_dot.i.Omega(v, u[-2])"
        return run(f"{mass} + {dt**2} * {LAGGED} = 0", "simple", dt, 5)

    def blend(dt, share=0.25):
        return run(f"{RATE} + {share} * {STIFF} + {1 - share} * {LAGGED} = 0", "simple", dt, 5)

    assert max(blend(1e4 / TOP, share=0.5)) <= 1
    for formula, limit in ((leapfrog, 2 / OMEGA), (blend, 4 / TOP)):
        assert max(formula(0.99 * limit)) <= 1
        with pytest.raises(SolverError, match=r"too long for the formula .* u\[-1\]"):
            formula(1.05 * limit)


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_a_wave_as_two_equations_of_first_order(unit):
    def system(kind, dt, share):
        def mean(term):
            return f"{share} * {term}) + {1 - share} * {term}[-1])"

        equations = {
            "u": f"{1 / unit} * {RATE} = {mean('dw_dot.i.Omega(v, w')}",
            "w": f"{unit} * dw_dot.i.Omega(z, dw/dt) + {mean('dw_laplace.i.Omega(z, u')} = 0",
        }
        variables = {"u": ("unknown field", "f", 0, 1), "v": ("test field", "f", "u")}
        variables |= {"w": ("unknown field", "f", 1, 1), "z": ("test field", "f", "w")}
        ebcs = {"held": ("Ends", {"u": 0.0, "w": 0.0})}
        return run(equations, kind, dt, 10, variables=variables, ebcs=ebcs)

    assert max(system("simple", 200 / OMEGA, 0.5)) <= 1 + 1e-9
    assert max(system("runge_kutta_4", 0.99 * 8**0.5 / OMEGA, 1)) <= 1 + 1e-9
    with pytest.raises(SolverError, match="too long"):
        system("runge_kutta_4", 1.03 * 8**0.5 / OMEGA, 1)


def transport(kind, order, courant, n_step=5, **options):
    equation = (
        f"{RATE} - dw_s_dot_mgrad_s.i.Omega(m.a, u, v)"
        " + dw_dg_advect_laxfrie_flux.i.Omega(m.a, v, u) = 0"
    )
    return run(
        equation,
        kind,
        courant / N_CELL,
        n_step,
        options=options,
        fields={"f": ("real", 1, "Omega", order, "DG", "legendre")},
        materials={"m": {"a": [1.0]}},
        ebcs={},
        dgepbcs={"ring": (["Left", "Right"], {"u.all": "u.all"})},
    )


@pytest.mark.parametrize(
    ("kind", "order", "limit"),
    [("euler", 0, 1.0), ("tvd_runge_kutta_3", 1, 0.409), ("runge_kutta_4", 2, 0.235)],
)
def test_cockburn_and_shus_courant_numbers(kind, order, limit):
    assert max(transport(kind, order, limit)) < 1.01
    with pytest.raises(SolverError, match="too long for the explicit"):
        transport(kind, order, 1.03 * limit)


def test_eulers_slow_gain_counts_over_the_run_unless_a_limiter_ends_it():
    assert max(transport("euler", 1, 0.2, 10)) < 1.01
    with pytest.raises(SolverError, match="too long"):
        transport("euler", 1, 0.2, 400)
    assert max(transport("euler", 1, 0.3, 100, limiters={"f": "moment"})) < 1.01
    with pytest.raises(SolverError, match="too long"):
        transport("euler", 1, 0.8, 100, limiters={"f": "moment"})


@pytest.mark.parametrize(
    ("inertia", "kind", "dt", "rate"),
    [
        (MASS, "central_difference", 1.9 / OMEGA, 10.0),
        (RATE, "runge_kutta_4", 2.7 / TOP, 1000.0),
    ],
)
def test_true_growth_is_followed(inertia, kind, dt, rate):
    source = np.pi**2 + (rate**2 if inertia == MASS else rate)
    peaks = run(f"{inertia} + {STIFF} = {source} * dw_dot.i.Omega(v, u)", kind, dt, 100)
    exact = (np.cosh if inertia == MASS else np.exp)(rate * 100 * dt)
    assert exact > 1e5 and peaks[-1] == pytest.approx(exact, rel=0.02)


def test_a_growing_load_that_changes_its_sign_at_each_step_is_no_instability():
    dt = 1.9 / OMEGA
    materials = {"m": {"f": lambda x, t: np.cos(np.pi * t / dt) * np.exp(20 * t) + 0 * x[:, 0]}}
    equation = f"{MASS} + {STIFF} = dw_integrate.i.Omega(m.f, v)"
    assert run(equation, "central_difference", dt, 100, materials=materials)[-1] > 1e6


def test_a_bar_that_stiffens_is_stopped_before_it_shakes():
    class Hardening(Term):
        name = "dw_hardening"
        arg_types = ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, v, u):
            return (1 + dot(grad(u), grad(u))) * dot(grad(v), grad(u))

    peaks, dt = [], 2**0.5 / OMEGA  # It is too long from the strain 0.58 on.
    ebcs = {"held": ("Left", {"u": 0.0}), "pulled": ("Right", {"u": lambda x, t: t / 5})}
    with pytest.raises(SolverError, match="too long"):
        equation = f"{MASS} + dw_hardening.i.Omega(v, u) = 0"
        run(equation, "central_difference", dt, 1000, peaks, ebcs=ebcs, ics={})
    assert 0.35 < peaks[-1] < 0.65
    assert peaks == pytest.approx(dt / 5 * np.arange(len(peaks)))


@pytest.mark.parametrize(
    ("equation", "kind", "dt"),
    [
        (f"{MASS} + dw_laplace.i.Omega(m.c, v, u) = 0", "velocity_verlet", 1.9 / OMEGA),
        (f"{RATE} + dw_laplace.i.Omega(m.c, v, u) = 0", "runge_kutta_4", 2.7 / TOP),
    ],
)
def test_a_material_that_drifts_past_the_limit(equation, kind, dt):
    peaks, materials = [], {"m": {"c": lambda x, t: 1 + t / dt / 500 + 0 * x[:, 0]}}
    with pytest.raises(SolverError, match="too long"):
        run(equation, kind, dt, 500, peaks, materials=materials)
    assert len(peaks) > 15 and max(peaks) <= 1 + 1e-6


def test_a_controller_of_errors_finds_a_stable_step_and_a_list_of_times_is_checked():
    def controlled(controller):
        solvers = {"ts": ("ts.central_difference", {"t1": 1.0, "dt": 0.2}), "tsc": controller}
        options = {"auto_transform_equations": True, "tsc": "tsc"}
        description = line(N_CELL, 1, equations={"e": WAVE}, solvers=solvers, options=options)
        description["ics"] = {"start": ("Omega", {"u": lambda x: np.cos(np.pi * x)})}
        return Problem.from_conf(description).solve()["u"].values()[0]

    assert controlled(("tsc.ed_basic", {"eps_a": 0.01, "eps_r": 0.01})) == pytest.approx(-1, 0.01)
    with pytest.raises(SolverError, match=r"Step 3.*too long"):
        controlled(("tsc.time_sequence", {"times": [0.005, 0.015, 0.04]}))


def test_a_law_that_has_no_value_beside_the_solution_is_not_refused():
    class Root(Term):
        name = "dw_root"
        arg_types = ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, v, u):
            return u**1.5 * v

    for kind, equation in [
        ("euler", f"{RATE} + dw_root.i.Omega(v, u) = 0"),
        ("simple", f"{RATE} + dw_root.i.Omega(v, u[-1]) = 0"),
        ("central_difference", f"{MASS} + dw_root.i.Omega(v, u) = 0"),
    ]:
        cells = {"fields": {"f": ("real", 1, "Omega", 0, "DG", "legendre")}, "ebcs": {}}
        ics = {"half": ("Omega", {"u": lambda x: 1.0 * (x > 0.5)})}
        peaks = run(equation, kind, 0.01, 5, ics=ics, **cells)
        exact = 1 - 0.05**2 / 2 if MASS in equation else (1 + 0.05 / 2) ** -2
        assert peaks[-1] == pytest.approx(exact, abs=1e-3)
