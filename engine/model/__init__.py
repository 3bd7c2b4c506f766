"""Problems as arrays on a scenario tree, and their results. These are the types that all other packages share."""

from ..arrays import Bools as Bools, Floats as Floats, Ints as Ints
from .assembly import Assembly as Assembly, assemble as assemble
from .block import Block as Block, Template as Template
from .decisions import Decisions as Decisions, NodeValues as NodeValues, saved_values as saved_values
from .display import counted as counted
from .fingerprint import digest as digest, rounded as rounded
from .listed import ArrayProblem as ArrayProblem, Derived as Derived
from .problem import MAX_SCENARIOS as MAX_SCENARIOS, Problem as Problem, ScenarioProblem as ScenarioProblem
from .program import Program as Program, beside as beside, tiled as tiled
from .result import Iteration as Iteration, Result as Result, Status as Status, relative_gap as relative_gap
from .sense import maximizing as maximizing, negated as negated, reported as reported
from .share import Share as Share, merged as merged
from .structure import Structure as Structure, scenario_problem_for as scenario_problem_for
from .tree import Tree as Tree
