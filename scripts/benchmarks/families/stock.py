"""Stock placed before demand is known, then moved between depots: a wide continuous first stage."""

import numpy as np

from .model import Model


def stock(rng: np.random.Generator, depots: int = 20, products: int = 40, scenarios: int = 200) -> Model:
    """Each depot has a truck to each of its three nearest. Demand that is not met is lost."""
    m, spots, goods = Model(scenarios), rng.random((depots, 2)), range(products)
    far, price = np.linalg.norm(spots[:, None] - spots[None], axis=2), rng.uniform(5, 50, products)
    mean, volume = rng.uniform(10, 100, (depots, products)), rng.uniform(0.5, 2, products)
    held = [[m.column(f"hold{d}_{p}", price[p] * rng.uniform(0.9, 1.1)) for p in goods] for d in range(depots)]
    for d in range(depots):
        m.row(f"space{d}", zip(held[d], volume, strict=True), "L", rng.uniform(1, 1.5) * mean[d] @ volume)

    m.begin_recourse()
    common = 0.25 * rng.normal(size=(scenarios, 1, products))
    demand = mean * np.exp(common + 0.4 * rng.normal(size=(scenarios, depots, products)))
    near = [(a, int(b)) for a in range(depots) for b in np.argsort(far[a])[1:4]]
    move = {(a, b, p): m.column(f"m{a}_{b}_{p}", (1 + 10 * far[a, b]) * volume[p]) for a, b in near for p in goods}
    for d in range(depots):
        for p in goods:
            moved = [(move[a, b, p], 1 if b == d else -1) for a, b in near if d in (a, b)]
            lost = m.column(f"lost{d}_{p}", 3 * price[p])
            m.row(f"need{d}_{p}", [*moved, (held[d][p], 1), (lost, 1)], "G", demand[:, d, p])
    for a, b in near:
        m.row(f"truck{a}_{b}", [(move[a, b, p], volume[p]) for p in goods], "L", 150)
    return m
