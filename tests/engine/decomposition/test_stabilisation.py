import numpy as np
import pytest

from hedgerow.engine.decomposition.stabilisation import TrustRegion


def test_the_step_shortens_after_a_bad_overshoot_and_recovers_with_gains():
    region, far = TrustRegion(np.zeros(2), np.ones(2), radius=1.0, weight=1e-100, value=10.0), np.array([1.0, -1.0])
    region.adjust(far, 11.0, expected=1.0)
    assert region.towards(far) is far
    region.adjust(far, 20.0, expected=1.0)
    assert region.towards(far) == pytest.approx(far / 10)
    for _ in range(5):
        region.adjust(region.towards(far), 1e6, expected=region.length)
    assert region.towards(far) == pytest.approx(far / 100)
    for value in (9.0, 8.0):
        region.adjust(x := region.towards(far), value, expected=1.0)
        region.offer(x, value)
    assert region.towards(far) is far
