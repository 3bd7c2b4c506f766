import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest

from hedgerow import InputError
from hedgerow.engine.run.checkpoint import LATEST, PREVIOUS, Checkpoint, Damaged, Folder, Manifest, read


def checkpoint(number):
    manifest = Manifest("p", "f", "m", "auto", {"a": "1"}, 0, False, 2.0, None, number, 0.5, 3)
    state = {"cuts": np.arange(6.0).reshape(2, 3).T, "a/flag": np.array(True), "none": np.zeros((0, 4), dtype=np.int8)}
    return Checkpoint(manifest, state | {"number": np.array([number, -np.inf])})


def saved(path, *numbers):
    for number in numbers:
        Folder(path).save(checkpoint(number))
    return path / LATEST


def rewritten(path, members):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | members
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def assert_is(found, number):
    wanted = checkpoint(number)
    assert found.manifest == wanted.manifest and list(found.state) == list(wanted.state)
    for name, array in wanted.state.items():
        np.testing.assert_array_equal(found.state[name], array, strict=True)
        assert found.state[name].flags.writeable


def test_the_last_two_are_kept_and_numpy_can_open_them(tmp_path):
    latest = saved(tmp_path, 1, 2, 3)
    assert sorted(os.listdir(tmp_path)) == [LATEST, PREVIOUS]
    assert_is(Folder(tmp_path).load(), 3)
    assert_is(read(tmp_path / PREVIOUS), 2)
    with np.load(latest, allow_pickle=False) as archive:
        assert archive["state/number"][0] == 3 and json.loads(archive["manifest.json"])["version"] == 2


def test_a_file_of_version_1_still_opens():
    assert_is(read(Path(__file__).with_name("version1.npz")), 7)


def test_a_file_cut_or_changed_anywhere_falls_back_or_reads_the_same(tmp_path):
    latest = saved(tmp_path, 1, 2)
    whole = latest.read_bytes()
    for size in range(0, len(whole), 23):
        latest.write_bytes(whole[:size])
        assert_is(Folder(tmp_path).load(), 1)
    for place in range(0, len(whole), 3):
        latest.write_bytes(whole[:place] + bytes([whole[place] ^ 0x08]) + whole[place + 1 :])
        folder = Folder(tmp_path)
        found = folder.load()
        assert_is(found, 1 if folder.damaged else 2)


def test_a_damaged_file_is_set_aside_and_does_not_displace_the_sound_one(tmp_path):
    saved(tmp_path, 1, 2).write_bytes(b"PK")
    folder = Folder(tmp_path)
    folder.load()
    folder.save(checkpoint(3))
    assert_is(read(tmp_path / PREVIOUS), 1)
    assert (tmp_path / "checkpoint.damaged").read_bytes() == b"PK"


def test_a_kill_between_the_two_renames_leaves_the_last_one(tmp_path):
    saved(tmp_path, 1, 2).replace(tmp_path / PREVIOUS)
    assert_is(Folder(tmp_path).load(), 2)
    saved(tmp_path, 3)
    assert_is(read(tmp_path / PREVIOUS), 2)


def test_pickles_are_neither_written_nor_read(tmp_path):
    objects = np.array([{}], dtype=object)
    with pytest.raises(ValueError, match="allow_pickle"):
        Folder(tmp_path).save(Checkpoint(checkpoint(1).manifest, {"objects": objects}))
    assert not os.listdir(tmp_path)
    np.save(tmp_path / "objects.npy", objects)
    rewritten(saved(tmp_path, 1), {"state/cuts.npy": (tmp_path / "objects.npy").read_bytes()})
    with pytest.raises(Damaged, match="allow_pickle"):
        read(tmp_path / LATEST)


def test_a_later_version_is_refused(tmp_path):
    rewritten(saved(tmp_path, 1), {"manifest.json": json.dumps({"format": "hedgerow-checkpoint", "version": 3})})
    with pytest.raises(InputError, match=r"version 3 .* Upgrade"):
        Folder(tmp_path).load()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_somebody_elses_arrays_are_refused(tmp_path, save):
    save(tmp_path / LATEST, weights=np.ones(3))
    with pytest.raises(InputError, match="not a Hedgerow checkpoint"):
        Folder(tmp_path).load()
