"""The base classes of terms, and the functions that integrands are written with."""

from termwise.fem.field import FIELD_FINDERS
from termwise.forms.algebra import (
    cof,
    cross,
    det,
    dev,
    dot,
    einsum,
    from_voigt,
    identity,
    inner,
    inv,
    norm,
    outer,
    pad,
    skew,
    sym,
    to_voigt,
    tr,
)
from termwise.forms.arrays import Contribution
from termwise.forms.calculus import curl, diff, div, frozen, grad, strain, variable, variation
from termwise.forms.calling import output
from termwise.forms.einsum_terms import ETermBase
from termwise.forms.elsewhere import avg, initial, jump, neighbour, previous
from termwise.forms.energy import deformation_gradient
from termwise.forms.external import callback, given, require
from termwise.forms.functions import (
    arctan2,
    conj,
    cos,
    exp,
    expm1,
    imag,
    log,
    log1p,
    maximum,
    minimum,
    real,
    sign,
    sin,
    sqrt,
    tanh,
    where,
)
from termwise.forms.motion import follow_mesh, shape_derivative
from termwise.forms.shape_terms import ShapeDerivative
from termwise.forms.spectral import spectral_map, spectral_sum
from termwise.forms.state import PointState, commit_states, load_states, save_states
from termwise.forms.sums import Terms
from termwise.forms.system import WeakSystem
from termwise.forms.tensor import Tensor, as_tensor
from termwise.forms.term import Term
from termwise.registry import find_field

# Fields lie below the registry, so this is where they learn of the types that plugins offer.
FIELD_FINDERS.append(find_field)

__all__ = [
    "Contribution",
    "ETermBase",
    "PointState",
    "ShapeDerivative",
    "Tensor",
    "Term",
    "Terms",
    "WeakSystem",
    "arctan2",
    "as_tensor",
    "avg",
    "callback",
    "cof",
    "commit_states",
    "conj",
    "cos",
    "cross",
    "curl",
    "deformation_gradient",
    "det",
    "dev",
    "diff",
    "div",
    "dot",
    "einsum",
    "exp",
    "expm1",
    "follow_mesh",
    "from_voigt",
    "frozen",
    "given",
    "grad",
    "identity",
    "imag",
    "initial",
    "inner",
    "inv",
    "jump",
    "load_states",
    "log",
    "log1p",
    "maximum",
    "minimum",
    "neighbour",
    "norm",
    "outer",
    "output",
    "pad",
    "previous",
    "real",
    "require",
    "save_states",
    "shape_derivative",
    "sign",
    "sin",
    "skew",
    "spectral_map",
    "spectral_sum",
    "sqrt",
    "strain",
    "sym",
    "tanh",
    "to_voigt",
    "tr",
    "variable",
    "variation",
    "where",
]
