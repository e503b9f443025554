"""Problems: variables, materials, equations, conditions, problem files and results."""

from termwise.problem.building import Integrals
from termwise.problem.combinations import LinearCombinationBC
from termwise.problem.conditions import (
    Condition,
    Conditions,
    EssentialBC,
    InitialCondition,
    PeriodicBC,
)
from termwise.problem.conf import ProblemConf
from termwise.problem.containers import Record
from termwise.problem.equations import Equation, Equations
from termwise.problem.functions import Function, Functions, call_at, plain_arity
from termwise.problem.loading import parse_definitions
from termwise.problem.matching import (
    match_coors,
    match_x_line,
    match_x_plane,
    match_y_line,
    match_y_plane,
    match_z_line,
    match_z_plane,
)
from termwise.problem.materials import Material, Materials
from termwise.problem.problem import Problem
from termwise.problem.projection import project
from termwise.problem.results import von_mises
from termwise.problem.state import Variables
from termwise.problem.sweeps import run_problem
from termwise.problem.transient import step_functions
from termwise.problem.variables import FieldVariable, point_rows

__all__ = [
    "Condition",
    "Conditions",
    "Equation",
    "Equations",
    "EssentialBC",
    "FieldVariable",
    "Function",
    "Functions",
    "InitialCondition",
    "Integrals",
    "LinearCombinationBC",
    "Material",
    "Materials",
    "PeriodicBC",
    "Problem",
    "ProblemConf",
    "Record",
    "Variables",
    "call_at",
    "match_coors",
    "match_x_line",
    "match_x_plane",
    "match_y_line",
    "match_y_plane",
    "match_z_line",
    "match_z_plane",
    "parse_definitions",
    "plain_arity",
    "point_rows",
    "project",
    "run_problem",
    "step_functions",
    "von_mises",
]
