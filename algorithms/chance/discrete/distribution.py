"""What a random vector with finitely many values offers."""

from abc import abstractmethod

from ....engine.arrays import Floats
from ....engine.parallel.communicator import Communicator
from ..randomness import Randomness
from .efficient import efficient_choices
from .grid import Grid


class Discrete(Randomness):
    discrete = True
    size: int
    #: The least and the greatest value of each component.
    least: Floats
    greatest: Floats

    @abstractmethod
    def grid(self, level: float) -> Grid:
        """At level 0 the grid has every value."""

    @abstractmethod
    def with_sums(self, sums: list[list[int]]) -> "Discrete":
        """This vector followed by the sums over these sets of its components.

        Its p-efficient points are the network p-efficient points (Unuvar 2012, section 2.2.1). Appending the sums to
        this vector's points gives only some of them, so they are enumerated from the joint distribution.
        """

    def efficient_points(self, level: float, sums: list[list[int]], limit: int, comm: Communicator) -> Floats:
        grid = (self.with_sums(sums) if sums else self).grid(level)
        return grid.point(efficient_choices(grid, limit, comm))
