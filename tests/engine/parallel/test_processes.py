import os
import sys

import pytest

from hedgerow.engine.parallel import processes


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_only_this_steps_old_segments_are_removed(tmp_path, monkeypatch):
    """MPICH 5.0.2 was seen to call the segment of the step 5.0 mpich_shm_bfe32d5e_0."""
    monkeypatch.setattr(processes, "SHARED_MEMORY", tmp_path)
    old, new, others = (tmp_path / f"mpich_shm_{name}" for name in ("bfe32d5e_0", "bfe32d5e_1", "497cbda1_0"))
    for path in (old, new, others):
        path.touch()
    for path in (old, others):
        os.utime(path, (0, 0))
    processes.remove_leftovers("5.0")
    assert set(tmp_path.iterdir()) == {new, others}
