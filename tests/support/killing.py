"""A small problem for every search, and runs of them that are killed with SIGKILL and then resumed."""

import os
import signal
import threading
import time
from functools import cache
from pathlib import Path

import numpy as np
from capacities import capacity_problem
from random_problems import random_problem

import hedgerow
from hedgerow.engine.parallel.launch import communicator
from hedgerow.engine.run import checkpoint, checkpointer


def network(seed):
    from chance_cases import random_network

    return random_network(seed, size=5)[0]


def normal():
    from chance_cases import covering_model

    model = covering_model([1, 2, 3])
    return hedgerow.chance_constrained(model, model.x, hedgerow.MultivariateNormal([9] * 3, 0.5 + np.eye(3)), level=0.9)


def risky():
    return hedgerow.risk_averse(random_problem(1), hedgerow.MeanDeviation(weight=1))


def hidden():
    from hidden_yields import Case

    from hedgerow.algorithms.endogenous import branching

    branching.SOLVES = 1  # so that even this small search reports often
    return Case(2, exogenous=True).problem()


#: For each case: what makes the problem, the method, and the gap.
CASES = {
    "lshaped": (lambda: hedgerow.builtin("farmer", scenarios=60, crops=6), "lshaped", 1e-7),
    "lshaped, incomplete recourse": (lambda: random_problem(3, branches=30), hedgerow.LShaped(groups=1), 1e-7),
    "lshaped, integer": (lambda: random_problem(17, branches=9, binary=(0,), integer=(1,)), "lshaped", 1e-6),
    "nested": (lambda: random_problem(5, stages=4, branches=4), "nested", 1e-7),
    "ph": (lambda: random_problem(4, stages=3, branches=5), "ph", 1e-5),
    "ph, integer": (lambda: random_problem(17, branches=9, binary=(0,), integer=(1,)), "ph", 1e-4),
    "dpr": (lambda: network(1), "dpr", 1e-6),
    "enumeration": (lambda: network(1), "enumeration", 1e-6),
    "sampled": (normal, hedgerow.Sampled(size=200, paths=5000), 1e-2),
    "hybrid": (normal, "hybrid", 1e-4),
    "bisection": (lambda: hedgerow.builtin("irrigation"), "bisection", 1e-5),
    "risk": (risky, "lshaped", 1e-5),
    "branching": (hidden, "auto", 1e-6),
    "lazy": (hidden, "lazy", 1e-6),
    "dual": (lambda: random_problem(17, branches=9, binary=(0,), integer=(1,)), "dual", 1e-6),
    "dual, listed": (lambda: capacity_problem(0)[0], "dual", 1e-6),
}


@cache
def problem_of(case):
    return CASES[case][0]()


def solved(case, folder=None):
    _, method, gap = CASES[case]
    saving = {} if folder is None else {"checkpoint": folder, "checkpoint_every": 0}
    return hedgerow.solve(problem_of(case), method, gap=gap, **saving)


def killed(case, folder, iterations, seed):
    """Solve, and die at a seeded moment after one of the saves: for an odd seed, in the middle of the next write."""
    rng, comm = np.random.default_rng(seed), communicator()
    last, part = int(rng.integers(1, max(iterations, 2))), rng.random()
    victim = 0 if seed % 2 else rng.integers(comm.size)
    save, write, times = checkpointer.Checkpointer.save, checkpoint.write, [time.monotonic()]

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    def write_a_part(file, saved):
        write(file, saved)
        file.truncate(int(part * file.tell()))
        die()

    def save_and_aim(self, search, line):
        save(self, search, line)
        times.append(time.monotonic())
        if line.number == last and comm.rank == victim:
            if seed % 2:
                checkpoint.write = write_a_part
            else:
                threading.Timer(part * (times[-1] - times[-2]), die).start()

    checkpointer.Checkpointer.save = save_and_aim
    solved(case, folder)
    if comm.rank == victim:  # it was quicker than expected
        die()
    time.sleep(100)


def killed_in_a_child(*arguments):
    """The same on one rank, without the cost of a new interpreter."""
    if (child := os.fork()) == 0:
        try:
            killed(*arguments)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def resumed(case, folder):
    """What the folder held, and how the run from it went."""
    saved = checkpoint.Folder(Path(folder)).load().manifest
    communicator().any(False)
    result = solved(case, folder)
    lines = [(line.objective, line.bound) for line in result.history]
    return {"saved": (saved.objective, saved.bound), "lines": lines, "files": os.listdir(folder)} | result.to_dict()
