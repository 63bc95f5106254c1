import os
from pathlib import Path

from splitbrain.cluster.real.agent import supervisor


def test_only_the_runs_own_libfaketime_files_are_removed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (shared := tmp_path / "shm").mkdir()
    monkeypatch.setattr(supervisor, "_SHARED_MEMORY", str(shared))
    ours = {"faketime_shm_7", "sem.faketime_sem_7"}
    older, another_process = "faketime_shm_8", "faketime_shm_77"
    for name in (*ours, older, another_process):
        (shared / name).touch()
    os.utime(shared / older, (0, 0))

    supervisor._remove_clock_memory([7, 8], since=1)
    assert ours < set(os.listdir(shared)), "this run does not use libfaketime"
    Path(supervisor.CLOCK).touch()
    supervisor._remove_clock_memory([7, 8], since=1)
    assert set(os.listdir(shared)) == {older, another_process}
