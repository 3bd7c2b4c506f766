"""Pipes, storage and supply contracts of a gas region, sized for firm demand: few large scenarios, with random prices.

Gas is in GWh and money in thousands. The recourse is not complete on either side: too little capacity leaves a cold
spell unserved, and too large a contract brings gas that a mild year can neither burn nor store.
"""

from collections import defaultdict

import numpy as np

from .model import Floats, Model, Term
from .noise import persistent

#: What enters each zone on each day.
Supply = defaultdict[tuple[int, int], list[Term]]
#: The days over which a contract's minimum take is counted.
MONTH = 30


def gas(rng: np.random.Generator, zones: int = 12, days: int = 120, scenarios: int = 20) -> Model:
    """Every second zone can store gas; every third can sign a contract, and each of the next can land spot cargoes.

    The ``days`` stand for a whole year, from summer to summer.
    """
    m, year = Model(scenarios), 365 / days
    links = [(z, (z + 1) % zones) for z in range(zones)] + [(z, z + zones // 2) for z in range(0, zones // 2, 2)]
    pipes = [m.column(f"pipe{i}", rng.uniform(60, 160)) for i in range(len(links))]
    rooms = {z: m.column(f"room{z}", year * rng.uniform(3, 5)) for z in range(0, zones, 2)}
    wells = {z: m.column(f"wells{z}", rng.uniform(120, 200)) for z in rooms}
    contracts = {z: m.column(f"contract{z}", rng.uniform(500, 700), 450) for z in range(0, zones, 3)}
    terminals = {z: m.column(f"terminal{z}", rng.uniform(500, 800)) for z in range(1, zones, 3)}
    m.row("caverns", [(room, 1) for room in rooms.values()], "L", 12 * zones * days)

    m.begin_recourse()
    demand, spot = _markets(rng, scenarios, zones, days)
    supply: Supply = defaultdict(list)
    for pipe, ends in zip(pipes, links, strict=True):
        _transport(m, supply, pipe, ends, rng.uniform(20, 60), days)
    for z in rooms:
        _store(m, supply, z, rooms[z], wells[z], days)
    for z, contract in contracts.items():
        _lift(m, supply, z, contract, year * (rng.uniform(20, 22) + 0.25 * spot.mean(axis=1)), days)
    for z, terminal in terminals.items():
        _land(m, supply, z, terminal, year * (spot + rng.uniform(0, 1.5)))
    for z in range(zones):
        # Industry takes a steady amount, and may be paid to do without it for a twentieth of the time.
        industry = rng.uniform(5, 20)
        idle = [m.column(f"idle{z}_{t}", 70 * year, industry) for t in range(days)]
        m.row(f"patience{z}", [(column, 1) for column in idle], "L", industry * days / 20)
        for t in range(days):
            m.row(f"demand{z}_{t}", [*supply[z, t], (idle[t], 1)], "E", demand[:, z, t] + industry)
    return m


def _markets(rng: np.random.Generator, scenarios: int, zones: int, days: int) -> tuple[Floats, Floats]:
    """Firm demand by scenario, zone and day, and the spot price by scenario and day. Both rise with the cold."""
    winter = -np.cos(2 * np.pi * np.arange(days) / days)
    cold = 0.5 * rng.normal(size=(scenarios, 1)) + persistent(rng, (scenarios, days), 0.85)
    heating = np.maximum(0.6 + 0.8 * winter + 0.25 * cold, 0)[:, None]
    local = np.exp(0.08 * persistent(rng, (scenarios, zones, days), 0.7))
    market = 0.2 * rng.normal(size=(scenarios, 1)) + 0.15 * persistent(rng, (scenarios, days), 0.97)
    return rng.uniform(30, 120, (zones, 1)) * (0.4 + heating) * local, 28 * np.exp(market + 0.1 * winter + 0.06 * cold)


def _transport(m: Model, supply: Supply, pipe: str, ends: tuple[int, int], existing: float, days: int) -> None:
    """Compressors burn a hundredth of the flow, and flow against them takes more of the pipe."""
    for t in range(days):
        along, against = (m.column(f"{pipe}{way}_{t}", 0.05 * 365 / days) for way in "fr")
        m.row(f"{pipe}_{t}_max", [(along, 1), (against, 1.4), (pipe, -1)], "L", existing)
        supply[ends[0], t] += [(along, -1), (against, 0.99)]
        supply[ends[1], t] += [(along, 0.99), (against, -1)]


def _store(m: Model, supply: Supply, z: int, room: str, wells: str, days: int) -> None:
    """The year ends as full as it began, at a third. The wells deliver less as the pressure falls."""
    level = [m.column(f"level{z}_{t}") for t in range(days)]
    for t in range(days):
        put, drawn = (m.column(f"{way}{z}_{t}", 0.2 * 365 / days) for way in ("put", "drawn"))
        m.row(f"store{z}_{t}", [(level[t], 1), (level[t - 1], -1), (put, -0.985), (drawn, 1)], "E")
        m.row(f"full{z}_{t}", [(level[t], 1), (room, -1 / 3 if t == days - 1 else -1)], "E" if t == days - 1 else "L")
        m.row(f"rate{z}_{t}", [(put, 2), (drawn, 1), (wells, -1)], "L")
        m.row(f"pressure{z}_{t}", [(drawn, 1), (level[t - 1], -12 / days), (wells, -0.3)], "L")
        supply[z, t] += [(put, -1), (drawn, 1)]


def _lift(m: Model, supply: Supply, z: int, contract: str, price: Floats, days: int) -> None:
    """Up to the contract's quantity a day, and at least 60% of it over each month."""
    lifted = [m.column(f"lift{z}_{t}", price) for t in range(days)]
    for t in range(days):
        m.row(f"lift{z}_{t}_max", [(lifted[t], 1), (contract, -1)], "L")
        supply[z, t].append((lifted[t], 1))
    for start in range(0, days, MONTH):
        month = [(column, 1) for column in lifted[start : start + MONTH]]
        m.row(f"take{z}_{start}", [*month, (contract, -0.6 * len(month))], "G")


def _land(m: Model, supply: Supply, z: int, terminal: str, price: Floats) -> None:
    """A terminal's output can rise by a quarter of its capacity a day."""
    landed = [m.column(f"land{z}_{t}", today) for t, today in enumerate(price.T)]
    for t, column in enumerate(landed):
        m.row(f"land{z}_{t}_max", [(column, 1), (terminal, -1)], "L")
        m.row(f"ramp{z}_{t}", [(column, 1), (landed[t - 1], -1), (terminal, -0.25)], "L")
        supply[z, t].append((column, 1))
