"""Small two-stage integer problems as dense arrays, and their optima by enumeration, without Hedgerow's help.

``check(integer_problems.facility(7))`` holds every method to the brute force.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pytest
from random_problems import assert_encloses
from scipy.linalg import block_diag
from scipy.optimize import milp
from scipy.sparse import csc_array
from two_stage import stage, two_stage

import hedgerow
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.sense import maximizing

METHODS = ["extensive", "lshaped", "dual", "auto", "ph"]
#: These need only enclose the optimum, and are stopped after this many iterations.
INEXACT = {"ph": 2}
INF, GAP, TOLERANCE = np.inf, 1e-6, 1e-5


@dataclass(frozen=True)
class Dense:
    """A minimisation, which Hedgerow is given negated if ``maximize``.

    The first axis of all arrays but ``integer`` is the scenario. The first stage has the first ``width`` columns and
    ``height`` rows, with the same numbers in every scenario.
    """

    name: str
    probabilities: np.ndarray
    maximize: bool
    width: int
    height: int
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def problem(self):
        n, m, cost = self.width, self.height, -self.cost if self.maximize else self.cost

        def parts(columns, rows):
            vectors = {"cost": cost, "lower": self.lower, "upper": self.upper}
            sides = {"row_lower": self.row_lower[:, rows], "row_upper": self.row_upper[:, rows]}
            return {name: values[:, columns] for name, values in vectors.items()} | sides

        def template(letter, matrix, columns, rows):
            numbers = {name: values[0] for name, values in parts(columns, rows).items()}
            return stage(letter, matrix=matrix, integer=self.integer[columns], **numbers)

        matrix, used = self.matrix[:, m:], self.matrix[:, m:].any(axis=0)
        first = template("x", self.matrix[0, :m, :n], np.s_[:n], np.s_[:m])
        second = template("y", np.where(matrix[0], matrix[0], used), np.s_[n:], np.s_[m:])
        share = two_stage(
            first, second, self.probabilities, matrix=matrix[:, used], **parts(np.s_[n:], np.s_[m:])
        ).whole
        return ArrayProblem(maximizing(share) if self.maximize else share, self.name)

    def suits(self, method):
        """With integer recourse, the L-shaped method takes only binary first-stage columns in the scenarios' rows."""
        n = self.width
        binary = (self.integer & (self.lower[0] >= 0) & (self.upper[0] <= 1))[:n]
        linking = self.matrix[:, self.height :, :n].any(axis=(0, 1))
        return method != "lshaped" or not self.integer[n:].any() or binary[linking].all()

    @cached_property
    def optimum(self):
        """The least cost, or infinity. Every integer first stage is tried; the rest is one program for each."""
        n = self.width

        def joined(values):
            return np.append(values[0, :n], values[:, n:])

        cost = np.append(self.cost[0, :n], self.probabilities[:, None] * self.cost[:, n:])
        matrix = np.hstack((np.vstack(self.matrix[:, :, :n]), block_diag(*self.matrix[:, :, n:])))
        rows = csc_array(matrix), self.row_lower.ravel(), self.row_upper.ravel()
        lower, upper, fixed = joined(self.lower), joined(self.upper), np.flatnonzero(self.integer[:n])
        integer = joined(np.broadcast_to(self.integer, self.cost.shape))

        def rest(point, integrality=None):
            lower[fixed] = upper[fixed] = point
            options = {"presolve": False, "mip_rel_gap": 0}
            found = milp(cost, integrality=integrality, bounds=(lower, upper), constraints=rows, options=options)
            assert found.status in (0, 2), found.message
            return INF if found.status else found.fun

        points = product(*(range(int(lower[j]), int(upper[j]) + 1) for j in fixed))
        best = INF
        for relaxed, point in sorted((rest(point), point) for point in points):
            if relaxed < best:
                best = min(best, rest(point, integer) if integer[n:].any() else relaxed)
        return best

    def cost_of(self, result):
        """What the decisions of ``result`` cost, once they are found feasible."""
        n = self.width
        names = [f"x{j}" for j in range(n)] + [f"y{j}" for j in range(len(self.integer) - n)]
        x = np.array([[named[name] for name in names] for named in map(result.decisions, range(len(self.cost)))])
        assert (x[:, :n] == [result.first_stage[name] for name in names[:n]]).all()
        assert (x >= self.lower - TOLERANCE).all() and (x <= self.upper + TOLERANCE).all()
        assert x[:, self.integer] == pytest.approx(x[:, self.integer].round(), abs=TOLERANCE)
        activity, room = np.einsum("sij,sj->si", self.matrix, x), TOLERANCE * (1 + abs(self.matrix).max(axis=2))
        assert (activity >= self.row_lower - room).all() and (activity <= self.row_upper + room).all()
        return self.probabilities @ (self.cost * x).sum(axis=1)


def check(dense, methods=METHODS, optimum=None):
    """Each method that suits the problem reaches its optimum, with true bounds throughout and a true cost.

    A method is a name or its options. The results are returned by name.
    """
    optimum, sign, results = dense.optimum if optimum is None else optimum, -1 if dense.maximize else 1, {}
    for method in methods:
        if not dense.suits(name := getattr(method, "name", method)):
            continue
        try:
            result = hedgerow.solve(dense.problem(), method, gap=GAP, max_iterations=INEXACT.get(name, 10_000))
            ending = ("infeasible" if optimum == INF else "optimal", *["limit"] * (name in INEXACT))
            assert result.status in ending, (result.status, result.message)
            if optimum < INF:
                assert_encloses(result, sign * optimum, TOLERANCE)
            if result.status == "optimal":
                assert sign * result.objective == pytest.approx(optimum, rel=TOLERANCE, abs=TOLERANCE), result.objective
            if result.objective is not None:
                cost = dense.cost_of(result)
                assert cost == pytest.approx(sign * result.objective, rel=TOLERANCE, abs=TOLERANCE), cost
        except Exception as error:
            error.add_note(f"by {name} on {dense.name}, whose optimum is {sign * optimum}")
            raise
        results[name] = result
    return results
