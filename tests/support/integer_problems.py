"""Small two-stage integer problems for the brute force. Each of ``GENERATORS`` is a function of a seed."""

from itertools import permutations

import numpy as np
from brute_force import INF, Dense


class Draft:
    """Columns and rows of either stage in any order, with some ``twists``: those given, or else a few of ``TWISTS``.

    A number may be an array with one value for each scenario.
    """

    TWISTS = (
        "unequal probabilities",
        "zero probability",
        "maximising",
        "incomplete recourse",
        "integer recourse",
        "general integers",
        "mixed first stage",
        "random costs",
        "random recourse matrix",
        "random technology matrix",
        "negated rows",
        "rescaled rows",
    )

    def __init__(self, shape, seed, twists):
        self.rng = rng = np.random.default_rng([seed, *shape.encode()])
        if twists is None:
            twists = rng.choice(self.TWISTS, rng.choice([0, 1, 1, 2, 2, 3, 4, 6]), replace=False).tolist()
        assert set(twists) <= set(self.TWISTS), twists
        self.name, self.twists, self.columns, self.rows = f"{shape}({seed}, {twists})", twists, [], []
        self.scenarios = rng.integers(3, 5 if "integer recourse" in twists else 13)

    def twisted(self, twist, chance=0.5):
        """Whether to apply a twist in this place. The places that are spared keep the structure recognisable."""
        assert twist in self.TWISTS, twist
        return twist in self.twists and self.rng.random() < chance

    def noisy(self, value, twist, low=0.2, high=1.8):
        return value * self.rng.uniform(low, high, self.scenarios).round(1) if self.twisted(twist, 0.7) else value

    def column(self, cost, lower=0, upper=INF, integer=False, first=False):
        self.columns.append((first, integer, cost, lower, upper))
        return len(self.columns) - 1

    def row(self, terms, lower=-INF, upper=INF, first=False):
        scale = self.rng.choice([0.01, 0.3, 7, 100]) if self.twisted("rescaled rows") else 1
        if self.twisted("negated rows"):
            scale, lower, upper = -scale, upper, lower
        self.rows.append((first, [(column, scale * value) for column, value in terms], scale * lower, scale * upper))

    def dense(self):
        count, rows = self.scenarios, sorted(self.rows, key=lambda row: not row[0])
        order = np.argsort([not column[0] for column in self.columns], kind="stable")
        first, integer, *numbers = zip(*(self.columns[j] for j in order), strict=True)
        early, terms, *sides = zip(*rows, strict=True)
        matrix = np.zeros((count, len(rows), len(order)))
        for i, row in enumerate(terms):
            for column, value in row:
                matrix[:, i, column] += value
        weights = self.rng.uniform(0.2, 1, count) ** (3 * self.twisted("unequal probabilities", 1))
        weights[self.rng.integers(count)] *= not self.twisted("zero probability", 1)
        numbers, sides = (
            [np.column_stack([np.full(count, value, float) for value in part]) for part in parts]
            for parts in (numbers, sides)
        )
        head = self.name, weights / weights.sum(), self.twisted("maximising", 1), sum(first), sum(early)
        return Dense(*head, *numbers, np.array(integer), matrix[:, :, order], *sides)


def unstructured(seed, twists=None):
    """Random rows of all senses, which one first stage is sure to meet. Without twists, that stage is binary."""
    d = Draft("unstructured", seed, twists)
    rng, anchor = d.rng, {}
    for j in range(rng.integers(3, 5)):
        bounds = (rng.integers(-2, 1), 2) if j < 2 and d.twisted("general integers", 1) else (0, 1)
        anchor[d.column(rng.uniform(-5, 5), *bounds, integer=True, first=True)] = rng.integers(bounds[0], bounds[1] + 1)
    for _ in range(2 * d.twisted("mixed first stage", 1)):
        anchor[d.column(rng.uniform(-3, 3), -1, 4, first=True)] = rng.uniform(-1, 4)
    early = list(anchor)
    terms = [(j, rng.integers(-2, 4)) for j in early]
    d.row(terms, upper=sum(value * anchor[j] for j, value in terms) + rng.integers(0, 4), first=True)
    for j in range(rng.integers(3, 6)):
        cost = d.noisy(rng.uniform(-5, 5), "random costs", -1, 3)
        column = d.column(cost, rng.integers(-2, 1), rng.integers(3, 7), d.twisted("integer recourse", 0.6 if j else 1))
        anchor[column] = rng.integers(0, 4, d.scenarios)
    for _ in range(rng.integers(2, 5)):
        terms = [
            (j, d.noisy(rng.integers(-4, 5), f"random {'technology' if j in early else 'recourse'} matrix", -1, 3))
            for j in anchor
            if rng.random() < 0.7
        ]
        activity = sum(value * anchor[j] for j, value in terms)
        below, above = [(0, 0), (1, 1), (INF, 1), (1, INF)][rng.integers(4)] * rng.uniform(0.1, 3, 2)
        if not d.twisted("incomplete recourse", 0.8):
            terms += [(d.column(rng.uniform(3, 12)), sign) for sign in (1, -1)]
        d.row(terms, activity - below, activity + above)
    return d.dense()


class FixedCharge(Draft):
    """Flows through capacities that the first stage opens.

    Without twists or ramps, some optimum has ``flow <= demand * open``. Most twists can make that false.
    """

    TWISTS = (
        *Draft.TWISTS,
        "negative costs",
        "negative cycles",
        "minimum throughput",
        "positive lower bounds",
        "negative lower bounds",
        "upper bounds",
        "gains",
        "other senses",
        "several supplies",
        "first-stage sides",
        "capacity sides",
        "closed when 1",
        "two switches",
        "weighted capacity",
        "quota",
    )

    def __init__(self, shape, seed, twists):
        super().__init__(shape, seed, twists)
        self.switches, self.flows = [], []

    def switch(self):
        """A column, and the ``slope`` and ``constant`` by which it gives the number of units that are open."""
        most = self.rng.integers(2, 4) if not self.switches and self.twisted("general integers", 1) else 1
        slope, constant = (-1, most) if self.twisted("closed when 1") else (1, 0)
        column = self.column(slope * self.rng.uniform(5, 40) / most, 0, most, integer=True, first=True)
        self.switches.append((column, slope / most, constant / most))
        return self.switches[-1]

    def flow(self, cost=None):
        """It must be given to ``capacity``, which keeps the problem bounded."""
        rng = self.rng
        cost = rng.uniform(0.5, 5) * (-1 if self.twisted("negative costs", 0.3) else 1) if cost is None else cost
        lower = rng.choice([1, 4]) if self.twisted("positive lower bounds", 0.12) else 0
        lower = -rng.integers(1, 6) if self.twisted("negative lower bounds", 0.3) else lower
        upper = rng.integers(4, 10) if self.twisted("upper bounds") else INF
        cost = self.noisy(cost, "random costs", -0.5, 2.5)
        self.flows.append(self.column(cost, lower, upper, self.twisted("integer recourse", 0.7)))
        return self.flows[-1]

    def capacity(self, flows, switch, low=0.0):
        """``low * size * open <= sum of flows <= size * open``."""
        rng, (column, slope, constant) = self.rng, switch
        size = self.noisy(rng.integers(8, 30), "random technology matrix", 0, 2)
        terms = [(flow, rng.choice([0.3, 0.5, 2]) if self.twisted("weighted capacity") else 1) for flow in flows]
        side = rng.choice([-2, 3, 8]) if self.twisted("capacity sides") else 0
        more = [(rng.choice([s[0] for s in self.switches]), -rng.integers(3, 12))] * self.twisted("two switches")
        if self.twisted("mixed first stage", 0.4):
            more.append((self.column(rng.uniform(0.5, 4), 0, 10, first=True), -1))
        self.row([*terms, (column, -size * slope), *more], upper=size * constant + side)
        if low := rng.uniform(0.3, 0.8) if self.twisted("minimum throughput", 0.7) else low:
            self.row([*terms, (column, -low * size * slope)], lower=low * size * constant)

    def demand(self):
        return (self.rng.uniform(2, 8) * self.rng.uniform(0.2, 1.8, self.scenarios)).round(1)

    def balance(self, entering, leaving=(), demand=None, equation=False):
        """What enters, less what leaves, covers the demand. A shortfall, and an equation's surplus, have a price."""
        rng, equation = self.rng, equation != self.twisted("other senses")
        gains = [rng.choice([0.5, 0.8, 1.5]) if self.twisted("gains") else 1 for _ in entering]
        terms = [(flow, self.noisy(gain, "random recourse matrix")) for flow, gain in zip(entering, gains, strict=True)]
        terms += [(flow, -1) for flow in leaving]
        if demand is not None and not self.twisted("incomplete recourse", 0.7):
            terms.append((self.column(rng.uniform(10, 30)), 1))
        side = 0 if demand is None else demand
        if self.twisted("several supplies", 0.4):
            side = side - self.demand()
        if self.twisted("first-stage sides"):
            induced = self.column(-rng.uniform(2, 9), 0, 2, first=True) if rng.random() < 0.3 else None
            column = rng.choice([s[0] for s in self.switches]) if induced is None else induced
            terms.append((column, rng.choice([-6, -3, 3])))
        if equation and (np.min(side) < 0 or rng.random() < 0.15):
            terms.append((self.column(rng.uniform(0, 20)), -1))
        self.row(terms, side, side if equation else INF)

    def dense(self):
        if self.twisted("quota", 1):  # a second row that wants some of the flows
            wanted = [(flow, 1) for flow in self.rng.choice(self.flows, 2, replace=False)]
            self.row([*wanted, (self.column(20), 1)], lower=2 * self.demand())
        if self.rng.random() < 0.3:
            self.row([(column, 1) for column, _, _ in self.switches], 1, len(self.switches) - 1, first=True)
        return super().dense()


def facility(seed, twists=None):
    """Sites ship to customers. A negative cycle takes goods back from a customer."""
    d = FixedCharge("facility", seed, twists)
    sites, customers = [d.switch() for _ in range(d.rng.integers(4, 8))], range(d.rng.integers(2, 5))
    ship = [[d.flow() for _ in customers] for _ in sites]
    back = [[d.flow(-6)] if d.twisted("negative cycles") else [] for _ in customers]
    for j in customers:
        d.balance([flows[j] for flows in ship], back[j], d.demand())
    for i, site in enumerate(sites):
        d.capacity(ship[i] + (back[i] if i in customers else []), site)
    return d.dense()


def echelons(seed, twists=None):
    """Plants ship to depots, and depots to customers. A depot's capacity limits what enters it, or what leaves it."""
    d = FixedCharge("echelons", seed, twists)
    plants, depots = ([d.switch() for _ in range(d.rng.integers(2, most + 1))] for most in (3, 4))
    customers = range(d.rng.integers(2, 4))
    trunk, local = [[d.flow() for _ in depots] for _ in plants], [[d.flow() for _ in customers] for _ in depots]
    back = [[d.flow(-12)] if d.twisted("negative cycles") else [] for _ in depots]
    for flows, plant in zip(trunk, plants, strict=True):
        d.capacity(flows, plant)
    for k, depot in enumerate(depots):
        entering = [flows[k] for flows in trunk] + back[k]
        d.balance(entering, local[k], equation=True)
        d.capacity(entering if d.rng.random() < 0.5 else local[k] + back[k], depot)
    for j in customers:
        d.balance([flows[j] for flows in local], back[j] if j < len(depots) else [], d.demand())
    return d.dense()


def network(seed, twists=None):
    """Goods share the arcs of a ring with chords. One end of each trip has no row, as is usual."""
    d = FixedCharge("network", seed, twists)
    rng, nodes = d.rng, d.rng.integers(3, 5)
    ring = [(a, (a + 1) % nodes) for a in range(nodes)]
    chords = [tuple(pair) for pair in rng.permutation([p for p in permutations(range(nodes), 2) if p not in ring])]
    arcs = ring + chords[: rng.integers(1, 4)]
    built, flows = [d.switch() for _ in arcs], []
    for _ in range(rng.integers(1, 4)):
        cycle = d.twisted("negative cycles", 0.7)
        flows.append({arc: d.flow(-rng.uniform(1, 4) if cycle and arc in ring else None) for arc in arcs})
        # Turned around, the row with the demand is the source's.
        (free, wanting), head = rng.choice(nodes, 2, replace=False), rng.integers(2)
        for node in range(nodes):
            entering, leaving = ([flows[-1][arc] for arc in arcs if arc[end] == node] for end in (head, 1 - head))
            if node != free:
                d.balance(entering, leaving, d.demand() if node == wanting else None, equation=True)
    for arc, switch in zip(arcs, built, strict=True):
        d.capacity([good[arc] for good in flows], switch)
    return d.dense()


def commitment(seed, twists=None):
    """Units with a minimum output and ramps meet a load. A ramp can make it pay to exceed an hour's load."""
    d = FixedCharge("commitment", seed, twists)
    rng, (units, hours) = d.rng, [(2, 2), (2, 3), (3, 2)][d.rng.integers(3)]
    on = [[d.switch() for _ in range(hours)] for _ in range(units)]
    made = [[d.flow() for _ in range(hours)] for _ in range(units)]
    for switches, output in zip(on, made, strict=True):
        low, ramp, starting = rng.choice([0, 0.3, 0.5]), rng.uniform(1, 8), rng.random() < 0.3
        for t in range(hours):
            d.capacity([output[t]], switches[t], low)
            if t:
                d.row([(output[t], 1), (output[t - 1], -1)], -ramp if rng.random() < 0.7 else -INF, ramp)
            if t and starting:
                (now, slope, constant), (before, earlier, offset) = switches[t], switches[t - 1]
                start = d.column(rng.uniform(2, 15), 0, 1, first=True)
                d.row([(start, 1), (now, -slope), (before, earlier)], lower=constant - offset, first=True)
    for t in range(hours):
        spill = [d.column(rng.uniform(0, 3))] if rng.random() < 0.5 else []
        d.balance([output[t] for output in made], spill, 2 * d.demand(), equation=bool(spill))
    return d.dense()


def lots(seed, twists=None):
    """Lot sizing with setups. Orders may be late, and the lots may first go to a store that supplies the shop."""
    d = FixedCharge("lots", seed, twists)
    rng, weeks, stored = d.rng, d.rng.integers(4, 7), d.rng.random() < 0.5
    held, kept, late = ([[]] + [[d.column(rng.uniform(0.2, most))] for _ in range(weeks)] for most in (3, 1, 15))
    late = late if rng.random() < 0.5 else [[]] * (weeks + 1)
    for t in range(weeks):
        d.capacity([lot := d.flow()], d.switch())
        if stored:
            d.balance([lot, *kept[t]], [lot := d.column(rng.uniform(0, 2)), *kept[t + 1]], equation=True)
        d.balance([lot, *held[t], *late[t + 1]], held[t + 1] + late[t], d.demand(), equation=True)
    return d.dense()


SHAPES = [facility, echelons, network, commitment]
GENERATORS = [unstructured, *SHAPES, lots]
