import math
import os

# Tests run side by side and launch ranks, so more threads would only get in each other's way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


def pytest_configure():
    from hedgerow.algorithms.auto import review
    from hedgerow.algorithms.lshaped import separation
    from hedgerow.engine.io.pyomo_startup import before_pyomo

    before_pyomo()
    review.GRACE_SECONDS = math.inf  # what auto does must not depend on the machine's speed
    separation.UNTIMED_SECONDS = math.inf  # nor must the steps of a search with integers
