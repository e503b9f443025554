"""The models whose restart files, written after step 3, are kept in the folder ``restarts``."""

import numpy as np
from solver_problems import heat, line, wave

from termwise import Term, gen_block_mesh
from termwise.forms import det, dot, grad, inner, log


def define_terms():
    class Fading(Term):
        name = "dw_stored_fading"
        arg_types = ("material", "virtual", "state")
        arg_shapes = {"material": "1, 1", "virtual": (1, "state"), "state": 1}

        def integrand(self, rate, v, u):
            old = self.state("memory", (self.dim,))
            self.update_state("memory", (1 - rate) * old + rate * grad(u) / 2)
            return dot(grad(v), grad(u) - old) + v * u**3

    class Law(Term):
        name = "dw_stored_law"
        arg_types = ("virtual", "state")
        arg_shapes = {"virtual": ("D", "state"), "state": "D"}
        moves_mesh = True

        def energy(self, F):
            return inner(F, F) / 2 - log(det(F))


def constants(c=2.0, held=1.0):
    return heat(
        ics={"start": ("Omega", {"u.0": 0.5})},
        materials={"m": {"c": c, "f": {"Omega": 3.0}, ".label": "rod"}},
        ebcs={"held": ("Left", [(0, 1)], {"u.0": held})},
        epbcs={"ring": (["Left", "Right"], {"u.0": "u.0"})},
        equations={
            "e": "dw_dot.i.Omega(v, du/dt) + dw_laplace.i.Omega(m.c, v, u)"
            " = dw_integrate.i.Omega(m.f, v)"
        },
    )


def functions(power=1.0, speed=9.0):
    settings = {"power": power}

    def whole(ts, coors, mode=None, **kwargs):
        return {"c": (1 + coors[:, :1, None] * ts.time)} if mode == "qp" else None

    return heat(
        variables={
            "u": ("unknown field", "f", 0, 1),
            "v": ("test field", "f", "u"),
            "w": ("parameter field", "f", {"setter": lambda x, t: t * x}),
        },
        materials={"m": {"f": lambda x, t: settings["power"] * (1 + t) + x[:, 0]}, "n": whole},
        functions={"swing": (lambda x, t: np.sin(speed * t),)},
        ebcs={"moved": ("Left", {"u.0": "swing"})},
        equations={
            "e": "dw_dot.i.Omega(v, du/dt) + dw_laplace.i.Omega(n.c, v, u)"
            " = dw_integrate.i.Omega(m.f, v) + dw_dot.i.Omega(v, w)"
        },
    )


def memory():
    """State at the points of the default rule for quadratic tetrahedra, and two earlier steps."""
    return line(
        filename_mesh=gen_block_mesh([1, 1, 1], [3, 2, 2], [0.5, 0.5, 0.5], simplex=True),
        order=2,
        variables={"u": ("unknown field", "f", 0, 2), "v": ("test field", "f", "u")},
        materials={"m": {"rate": 0.2}},
        ebcs={"moved": ("Left", {"u.0": lambda x, t: np.sin(9 * t + x[:, 1])})},
        equations={
            "e": "dw_dot.i.Omega(v, du/dt) + dw_stored_fading.i.Omega(m.rate, v, u)"
            " = dw_dot.i.Omega(v, u[-2])"
        },
        solvers={"ts": ("ts.simple", {"n_step": 8})},
    )


def bending():
    """A neo-Hookean strip on a moving mesh, in steps that must shrink."""
    return heat(
        filename_mesh=gen_block_mesh([1, 0.3], [5, 3], [0.5, 0]),
        fields={"f": ("real", 2, "Omega", 1)},
        ebcs={
            "a": ("Left", {"u.all": 0.0}),
            "b": ("Right", {"u.[0,1]": lambda x, t: [-0.3 * t, t]}),
        },
        ics={},
        equations={"balance": "dw_stored_law.i.Omega(v, u) = 0"},
        solvers={
            "ts": ("ts.adaptive", {"n_step": 2, "dt_inc_wait": 1, "dt_inc_on_iter": 9}),
            "nls": ("nls.newton", {"i_max": 3}),
        },
    )


def controlled():
    description = wave("ts.generalized_alpha", 3)
    description["solvers"]["tsc"] = ("tsc.ed_pid", {"eps_a": 1e-3, "eps_r": 1e-3, "pcoef": 0.2})
    description["options"]["tsc"] = "tsc"
    return description


def explicit():
    return wave("ts.velocity_verlet", 21)


MODELS = [constants, functions, memory, bending, controlled, explicit]
