"""Small models drawn from a seed, each of which can be stated in any frame and any units.

A feature joins the tests by an entry in `CONSTRAINTS`, `LAWS` or `STEPPERS`, or a load in
`Model.describe`. The body is the unit square or cube in its own coordinates, held at x = 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

import termwise as tw
from termwise.forms import grad, inner, sym
from termwise_basic import isotropic_stiffness


def define_terms():
    class Relaxing(tw.Term):
        """A Maxwell arm, for the gradient of a scalar or the strain of a vector."""

        name = "dw_drawn_relaxing"
        arg_types = ("ts", "material_k", "material_tau", "virtual", "state")
        arg_shapes = [
            {"material_k": "1, 1", "material_tau": "1, 1", "virtual": (1, "state"), "state": 1},
            {"virtual": ("D", "state"), "state": "D"},
        ]

        def integrand(self, ts, k, tau, v, u):
            strain = sym(grad(u)) if u.ndim else grad(u)
            rate = ts.dt / tau
            viscous = (self.state("viscous", strain.shape) + rate * strain) / (1 + rate)
            self.update_state("viscous", viscous)
            return k * inner(grad(v), strain - viscous)


#: The terms of each law, with {0} for the region.
LAWS = {
    "conduction": ["dw_laplace.i.{0}(m.k, v, u)"],
    "fading conduction": [
        "dw_laplace.i.{0}(m.k, v, u)",
        "dw_drawn_relaxing.i.{0}(ts, m.k, m.tau, v, u)",
    ],
    "elastic": ["dw_lin_elastic.i.{0}(m.D, v, u)"],
    "viscoelastic": [
        "dw_lin_elastic.i.{0}(m.D, v, u)",
        "dw_drawn_relaxing.i.{0}(ts, m.k, m.tau, v, u)",
    ],
    "rubber": ["dw_tl_he_neohook.i.{0}(m.k, v, u)", "dw_tl_bulk_penalty.i.{0}(m.k, v, u)"],
}
#: For each stepper, the term of capacity or inertia.
STEPPERS = {
    None: None,
    "ts.simple": "du/dt",
    "ts.adaptive": "du/dt",
    "ts.newmark": "ddu",
    "ts.generalized_alpha": "ddu",
    "ts.bathe": "ddu",
}
#: For each constraint: the fields that it suits, its keyword and entry, and whether it bears load.
CONSTRAINTS = {
    "none": ("scalar vector", "lcbcs", None, False),
    "periodic": ("scalar", "epbcs", (["Bottom", "Top"], {"u.all": "u.all"}), False),
    "electrode": ("scalar", "lcbcs", ("End", {"u.all": None}, None, "integral_mean_value"), False),
    "rigid": ("vector", "lcbcs", ("End", {"u.all": None}, None, "rigid"), False),
    "spread": ("vector", "lcbcs", (["End", "Hub"], {"u": "u"}, None, "average_force"), False),
    "walls": ("vector", "lcbcs", ("Walls", {"u.all": None}, None, "no_penetration"), True),
}


@dataclass(frozen=True)
class Frame:
    """One way to state a model. The numbers are the sizes of its units in the plain frame's."""

    length: float = 1.0
    force: float = 1.0
    time: float = 1.0
    turn: float = 0.0
    shuffled: bool = False
    split: bool = False

    def rotation(self, dim):
        axis = [0, 0, 1] if dim == 2 else np.array([1, 2, 2]) / 3
        return Rotation.from_rotvec(self.turn * np.array(axis)).as_matrix()[:dim, :dim]

    def place(self, points):
        return self.length * (points @ self.rotation(points.shape[1]).T + self.turn)

    def own(self, x):
        return (x / self.length - self.turn) @ self.rotation(x.shape[1])


PLAIN = Frame()


class Model:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.seed, self.dim = seed, int(rng.choice([2, 2, 3]))
        self.cells = str(rng.choice(["simplex", "tensor", "mixed"][: 5 - self.dim]))
        self.order = int(rng.integers(1, 6 - self.dim))
        self.law = str(rng.choice(list(LAWS)))
        self.is_vector = "conduction" not in self.law
        self.width = self.dim if self.is_vector else 1
        shape = "vector" if self.is_vector else "scalar"
        self.constraint = str(rng.choice([k for k, x in CONSTRAINTS.items() if shape in x[0]]))
        has_memory = "ts," in "".join(LAWS[self.law])
        self.stepper = list(STEPPERS)[max(rng.integers(-2, len(STEPPERS)), has_memory, 0)]
        self.rate = STEPPERS[self.stepper]
        self.moduli = 10 ** rng.uniform(0, 1 if self.law == "rubber" else 3, 2)
        self.is_graded = bool(rng.integers(2))
        self.loads = dict(
            zip(
                ("body", "end", "seam", "point"),
                rng.uniform(-0.02, 0.02, (4, self.width)),
                strict=True,
            )
        )
        self.points, self.blocks = self._grid()
        self.probes = rng.uniform(0.05, 0.95, (9, self.dim))

    def __repr__(self):
        parts = self.dim, self.cells, self.order, self.law, self.constraint, self.stepper
        return f"{self.seed}: " + ", ".join(map(str, parts))

    def _grid(self):
        counts = [5, 4] if self.dim == 2 else [3, 3, 2]
        mesh = tw.gen_block_mesh(
            [1] * self.dim, counts, [0.5] * self.dim, simplex=self.cells == "simplex"
        )
        points, blocks = mesh.coors.copy(), {mesh.descs[0]: mesh.blocks[0].conn}
        may_move = ~np.isin(points.round(9), [0, 1]) & ~np.isclose(
            points[:, [0]], [0.5, -1, -1][: self.dim]
        )
        may_move[:, 0] &= ~np.isin(points[:, 1].round(9), [0, 1])  # Top and bottom stay periodic.
        points += may_move * self.rng.uniform(-0.06, 0.06, points.shape)
        if self.cells == "mixed":
            quads = blocks["2_4"]
            blocks = {
                "2_4": quads[::2],
                "2_3": np.vstack([quads[1::2, :3], quads[1::2][:, [0, 2, 3]]]),
            }
        return points, blocks

    def _mesh(self, frame):
        rng, points, blocks = (
            np.random.default_rng(self.seed),
            self.points,
            list(self.blocks.values()),
        )
        if frame.shuffled:
            order = rng.permutation(len(points))
            points, blocks = points[order], [np.argsort(order)[rng.permutation(x)] for x in blocks]
        return tw.Mesh.from_data(
            "drawn", frame.place(points), None, blocks, None, list(self.blocks)
        )

    def describe(self, frame=PLAIN, **keywords):
        """Return the keywords of the problem. The unknown has the unit of a length."""
        define_terms()
        dim, length = self.dim, frame.length
        stress = frame.force / length ** (dim - 1)

        def on(axes, *values):
            return lambda x: np.isin(frame.own(x)[:, axes].round(6), values).any(axis=1)

        def turned(name, unit):
            return unit * (
                frame.rotation(dim) @ self.loads[name] if self.is_vector else self.loads[name]
            )

        def modulus(value, times=1.0):
            if not self.is_graded:
                return stress * value * times
            return lambda x: np.multiply.outer(stress * value * (1 + frame.own(x)[:, 1]), times)

        def by_region(times=1.0):
            return {
                name: modulus(value, times) for name, value in zip("AB", self.moduli, strict=True)
            }

        functions = {
            "held": on([0], 0),
            "end": on([0], 1),
            "seam": on([0], 0.5),
            "bottom": on([1], 0),
            "top": on([1], 1),
            "front": on([-1], 0),
            "corner": lambda x: np.isclose(frame.own(x), 1).all(axis=1),
            "hub": lambda x: np.isclose(frame.own(x), [0.5, 0, 0][:dim]).all(axis=1),
            "near": lambda x: frame.own(x)[:, 0] < 0.5,
            "some": lambda x: np.arange(len(x)) % 3 == 0,
        }
        regions = {name.title(): (f"vertices by {name}", "facet") for name in list(functions)[:6]}
        regions |= {
            "Omega": "all",
            "A": "cells by near",
            "B": "all -c r.A",
            "Some": "cells by some",
            "Rest": "all -c r.Some",
        }
        regions |= {
            "Corner": ("vertices by corner", "vertex"),
            "Hub": ("vertices by hub", "vertex"),
            "Walls": ("r.Bottom +s r.End +s r.Front", "facet"),
        }
        ramp = (lambda t: t / frame.time) if self.stepper else (lambda t: 1.0)
        material = {
            "k": by_region(),
            "D": by_region(isotropic_stiffness(dim, 1.0, 0.3)),
            "tau": 0.3 * frame.time,
            "rho": stress / length**2 * frame.time ** (2 if self.rate == "ddu" else 1),
            "body": lambda x, t: np.tile(ramp(t) * turned("body", stress / length), (len(x), 1)),
            "end": turned("end", stress),
            "seam": turned("seam", stress),
            ".point": turned("point", frame.force),
        }
        inside = [
            *LAWS[self.law],
            *(["dw_dot.i.{0}(m.rho, v, " + f"{self.rate})"] if self.rate else []),
        ]
        parts = ("Some", "Rest") if frame.split else ("Omega",)
        traction = "dw_surface_ltr" if self.is_vector else "dw_integrate"
        left = " + ".join(term.format(part) for term in inside for part in parts)
        right = [f"dw_volume_lvf.i.{part}(m.body, v)" for part in parts]
        right += [
            f"{traction}.i.End(m.end, v)",
            f"{traction}.i.Seam(m.seam, v)",
            "dw_point_load.i.Corner(m.point, v)",
        ]
        _, keyword, entry, _ = CONSTRAINTS[self.constraint]
        stepping = {"ts": (self.stepper, {"t1": frame.time, "n_step": 5})} if self.stepper else {}
        return {
            "filename_mesh": self._mesh(frame),
            "functions": {name: (function,) for name, function in functions.items()},
            "regions": regions,
            "fields": {"f": ("real", self.width, "Omega", self.order)},
            "variables": {"u": ("unknown field", "f", 0, 1), "v": ("test field", "f", "u")},
            "materials": {"m": material},
            "ebcs": {"held": ("Held", {"u.all": 0.0})},
            keyword: {"drawn": entry} if entry else {},
            "equations": {"balance": f"{left} = {' + '.join(right)}"},
            "solvers": stepping | keywords.pop("solvers", {}),
            "options": {
                "auto_transform_equations": self.rate == "ddu",
                **keywords.pop("options", {}),
            },
            **keywords,
        }

    def answer(self, state, frame=PLAIN):
        """Return the unknown at the probes, in the plain frame."""
        values = state["u"].evaluate_at(frame.place(self.probes)) / frame.length
        return values @ frame.rotation(self.dim) if self.is_vector else values
