"""Problems as arrays on a scenario tree, and their results. These are the types that all other packages share."""

from .assembly import Assembly as Assembly, assemble as assemble
from .block import Block as Block, Template as Template
from .decisions import Decisions as Decisions, NodeValues as NodeValues
from .fingerprint import digest as digest
from .problem import Problem as Problem, ScenarioProblem as ScenarioProblem
from .program import Program as Program, beside as beside
from .result import Iteration as Iteration, Result as Result, Status as Status, relative_gap as relative_gap
from .share import Share as Share
from .structure import Structure as Structure
from .tree import Tree as Tree
