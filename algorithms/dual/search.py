"""The search as the run loop sees it: one tree, whose nodes are bounded in one of two ways."""

import math
from collections.abc import Iterator

import numpy as np

from ...engine.decomposition.layout import automatic_size, bundles_of
from ...engine.decomposition.search import INFEASIBLE, UNBOUNDED, Instance, ScenarioSearch
from ...engine.model import Decisions, Ints, Status, saved_values
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import STALLED, Progress, Solution, State, prefixed, unprefixed
from .lagrangian import Lagrangian
from .levels import Levels
from .listing import Listing
from .node import Node, Recedes, Relaxation

#: Branching may follow ranges without an end this many times, and once more for each such range, before it is given up.
OPEN_ENDED = 60
#: Several such ranges make the tree wide, not deep. So only this many steps are taken on them without any decision.
FRUITLESS = 500
#: The integer columns of a bundle. Each is solved at every step, and beyond this its time grows faster than its size.
INTEGERS = 24


class DualSearch(ScenarioSearch):
    def __init__(self, instance: Instance, bundle_size: int | None) -> None:
        super().__init__(instance)
        tree, self._resumed = instance.share.tree, False
        size = bundle_size or automatic_size(tree, instance.structure, self.comm.size, INTEGERS)
        self._relaxation = self._set_up(bundles_of(tree, size), listing=bundle_size is None)
        self._relaxation.tree.push(self._relaxation.root())

    def _set_up(self, bundle_of: Ints, listing: bool) -> Relaxation:
        with self.comm.clock.phase("build"):
            listed = Listing.of(self.instance.share, self.instance.structure, self.comm) if listing else None
            return Lagrangian(self.instance, bundle_of) if listed is None else Levels(self.instance, listed)

    def steps(self) -> Iterator[Progress]:
        relaxation, tree = self._relaxation, self._relaxation.tree
        how = "from lists of their solutions" if isinstance(relaxation, Levels) else "by the solver"
        self.context.say(f"Pricing {relaxation.subproblems:,} subproblems {how}.")
        root = relaxation.root()
        ranges, fruitless = int(np.isinf(root.upper - root.lower).sum()), 0
        if self._resumed:
            yield self._progress()
        try:
            while tree and not tree.settled(tree.lowest_open):
                best = next(iter(tree))
                fruitless += best.open_ended > ranges and tree.incumbent is None
                if best.open_ended > OPEN_ENDED + ranges or fruitless > FRUITLESS:
                    yield self._progress(self._endless(root, best))
                    return
                relaxation.advance()
                yield self._progress() if tree.bound < math.inf else INFEASIBLE
            yield self._progress(STALLED)
        except Recedes:
            yield from self.instance.unbounded_if_feasible() if tree.incumbent is None else [UNBOUNDED]
        except OutOfTime:
            yield self._progress("The time limit was reached.")

    def _progress(self, ending: str = "") -> Progress:
        tree = self._relaxation.tree
        return Progress(tree.cost, tree.bound, Status.LIMIT if ending else None, ending or f"{tree.evaluated:,} nodes")

    def _endless(self, root: Node, node: Node) -> str:
        """Names the first-stage column without a bound that branching has taken furthest."""
        ends, names = np.array([node.lower, node.upper]), self.instance.share.node(0)[0].columns
        moved = np.isinf(ends[::-1]) & (ends != [root.lower, root.upper])
        far = np.where(moved, 1 + np.abs(ends), 0.0).max(axis=0)[: len(names)]
        which = repr(names[int(far.argmax())]) if far.any() else "a variable"
        return f"Branching on {which} does not come to an end, since its range has none. Give it bounds."

    def solution(self) -> Solution:
        tree = self._relaxation.tree
        return Solution(tree.incumbent, details={"nodes": tree.evaluated, "subproblems": self._relaxation.subproblems})

    def save(self) -> State:
        tree, width = self._relaxation.tree, len(self._relaxation.root().lower)
        boxes = [np.concatenate(([node.bound, node.open_ended], node.lower, node.upper)) for node in tree]
        return {
            "boxes": np.reshape(boxes, (len(boxes), 2 + 2 * width)),
            "tree": np.array([tree.cost, tree.floor, tree.evaluated]),
            **({} if tree.incumbent is None else prefixed("incumbent", tree.incumbent.save())),
            **self._relaxation.save(),
        }

    def restore(self, state: State) -> None:
        """The saved bundles are kept, whatever the ranks now are: the multipliers belong to them."""
        bundle_of = np.array(state.get("bundle_of", ()), dtype=np.int64)
        self._relaxation = self._set_up(bundle_of, listing=not len(bundle_of))
        relaxation, tree, share = self._relaxation, self._relaxation.tree, self.instance.share
        cost, floor, evaluated = state["tree"].tolist()
        if saved := unprefixed("incumbent", state):
            tree.offer(Decisions.collected(share.tree, saved_values(saved, share), self.comm), cost)
        width = len(relaxation.root().lower)
        boxes = [Node(float(row[0]), row[2 : 2 + width], row[2 + width :], int(row[1])) for row in state["boxes"]]
        nodes, tree.evaluated, self._resumed = relaxation.restore(state, boxes), int(evaluated), True
        if tree.settled(floor):
            tree.floor = floor
        else:  # a smaller gap is wanted than the one to which nodes were closed
            nodes = [relaxation.root()]
        tree.push(*nodes)
