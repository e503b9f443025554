"""Linear, nonlinear, time-stepping and eigenvalue solvers."""

from termwise.solvers import rules
from termwise.solvers.automatic import AutoIterative, AutoSolver
from termwise.solvers.base import Solver, Status
from termwise.solvers.clock import TimeStepper, VariableTimeStepper
from termwise.solvers.controllers import (
    ElastodynamicsBasicTSC,
    ElastodynamicsLinearTSC,
    ElastodynamicsPIDTSC,
    StepController,
    TimesSequenceTSC,
)
from termwise.solvers.direct import (
    AutoDirect,
    CholeskySolver,
    PyPardisoSolver,
    ScipyDirect,
    ScipySuperLU,
)
from termwise.solvers.dynamics import (
    BatheTS,
    CentralDifferenceTS,
    DynamicsSolver,
    GeneralizedAlphaTS,
    NewmarkTS,
    VelocityVerletTS,
)
from termwise.solvers.eigen import (
    EigenvalueSolver,
    LOBPCGEigenvalueSolver,
    ScipyEigenvalueSolver,
    ScipySGEigenvalueSolver,
)
from termwise.solvers.factory import make_solver
from termwise.solvers.iterative import PyAMGKrylovSolver, PyAMGSolver, ScipyIterative
from termwise.solvers.line_search import backtrack
from termwise.solvers.linear import MISSING_CONDITION, LinearSolver, Tolerance, Unknown
from termwise.solvers.modes import Linearisation
from termwise.solvers.multigrid import low_energy_modes
from termwise.solvers.newton import Newton
from termwise.solvers.nonlinear import NonlinearSolver, ScipyRoot
from termwise.solvers.oseen import Oseen
from termwise.solvers.passes import Passes
from termwise.solvers.ranks import Ranks
from termwise.solvers.reciprocal import RMMSolver
from termwise.solvers.stepping import (
    AdaptiveTimeSteppingSolver,
    SimpleTimeSteppingSolver,
    StationarySolver,
    TimeSteppingSolver,
)

__all__ = [
    "MISSING_CONDITION",
    "AdaptiveTimeSteppingSolver",
    "AutoDirect",
    "AutoIterative",
    "AutoSolver",
    "BatheTS",
    "CentralDifferenceTS",
    "CholeskySolver",
    "DynamicsSolver",
    "EigenvalueSolver",
    "ElastodynamicsBasicTSC",
    "ElastodynamicsLinearTSC",
    "ElastodynamicsPIDTSC",
    "GeneralizedAlphaTS",
    "LOBPCGEigenvalueSolver",
    "LinearSolver",
    "Linearisation",
    "NewmarkTS",
    "Newton",
    "NonlinearSolver",
    "Oseen",
    "Passes",
    "PyAMGKrylovSolver",
    "PyAMGSolver",
    "PyPardisoSolver",
    "RMMSolver",
    "Ranks",
    "ScipyDirect",
    "ScipyEigenvalueSolver",
    "ScipyIterative",
    "ScipyRoot",
    "ScipySGEigenvalueSolver",
    "ScipySuperLU",
    "SimpleTimeSteppingSolver",
    "Solver",
    "StationarySolver",
    "Status",
    "StepController",
    "TimeStepper",
    "TimeSteppingSolver",
    "TimesSequenceTSC",
    "Tolerance",
    "Unknown",
    "VariableTimeStepper",
    "VelocityVerletTS",
    "backtrack",
    "low_energy_modes",
    "make_solver",
    "rules",
]
