import pytest

from hedgerow.engine.run import memory


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "5000"}),
        ("3:cpu:/\n2:memory:/job", {"memory/job/memory.limit_in_bytes": "5000"}),
    ],
)
def test_a_control_group_or_one_above_it_sets_the_limit(own, files, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert 1e8 < memory.memory_limit() < 1e15
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory.memory_limit() == 5000
