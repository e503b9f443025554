"""Small models with state at points, whose answers are known in closed form."""

import numpy as np

import termwise as tw
from termwise.forms import exp, grad, maximum, output


def define_terms():
    class MaxwellBar(tw.Term):
        """Under a held strain, backward Euler gives the stress (1 + dt / tau)**-n."""

        name = "dw_test_maxwell"
        arg_types = ("ts", "material", "virtual", "state")
        arg_shapes = {"material": "1, 1", "virtual": (1, "state"), "state": 1}

        @output("stress")
        def stress(self, ts, tau, v, u):
            rate = ts.dt / tau
            viscous = (self.state("viscous") + rate * grad(u)[0]) / (1 + rate)
            self.update_state("viscous", viscous)
            return grad(u)[0] - viscous

        def integrand(self, ts, tau, v, u):
            return grad(v)[0] * self.stress(ts, tau, v, u)

    class WeakenedBed(tw.Term):
        """After a deflection w, a smaller load f deflects it by f exp(w^2)."""

        name = "dw_test_bed"
        arg_types = ("virtual", "state")
        arg_shapes = {"virtual": (1, "state"), "state": 1}

        def integrand(self, q, p):
            worst = maximum(self.state("worst"), p**2)
            self.update_state("worst", worst)
            return exp(-worst) * q * p


def rod(n_node=3, **keywords):
    define_terms()
    return {
        "filename_mesh": tw.gen_block_mesh([1], [n_node], [0.5]),
        "regions": {
            "Omega": "all",
            "Ends": ("vertices of surface", "facet"),
            "Right": ("vertices in x > 0.99", "facet"),
        },
        "fields": {"f": ("real", 1, "Omega", 1)},
        "variables": {"u": ("unknown field", "f", 0, 1), "v": ("test field", "f", "u")},
        **keywords,
    }


MAXWELL = "dw_test_maxwell.2.Omega(ts, m.tau, v, u)"


def maxwell(**keywords):
    """Four steps with dt / tau = 1/2, from a strain of 1 that is there at the start."""
    return rod(
        **{
            "materials": {"m": {"tau": 0.5}},
            "ics": {"strained": ("Omega", {"u": lambda x: x[:, 0]})},
            "ebcs": {"pull": ("Ends", {"u": lambda x: x[:, 0]})},
            "equations": {"e": f"{MAXWELL} = 0"},
            "solvers": {"ts": ("ts.simple", {"n_step": 5})},
            **keywords,
        }
    )


def bed(**keywords):
    equations = {"e": "dw_test_bed.2.Omega(v, u) = dw_volume_lvf.2.Omega(m.f, v)"}
    return rod(**{"materials": {"m": {"f": 0.4}}, "equations": equations, **keywords})


def conductor(n_node=5, **keywords):
    """The peak is q / (8 c)."""
    return rod(
        n_node,
        **{
            "materials": {"m": {"c": 1.0, "q": 8.0}},
            "ebcs": {"cold": ("Ends", {"u": 0.0})},
            "equations": {"e": "dw_laplace.i.Omega(m.c, v, u) = dw_volume_lvf.i.Omega(m.q, v)"},
            **keywords,
        },
    )


def stress_and_reaction(problem):
    stress = problem.evaluate(MAXWELL, term_mode="stress")
    return np.array([stress, problem.reaction("Right")[0]])
