"""PySyncObj's two bugs, each by a seed that shows it, and the example on real clusters."""

import pytest
from simulated_scripts import ADAPTERS
from support import ROOT

import splitbrain

MENDED = f"{ADAPTERS.with_name('mended_raft.py')}:Mended"


@pytest.mark.long
@pytest.mark.parametrize("other_mend", ["journal", "chunk"])
def test_a_bug_falls_and_its_mend_removes_it(other_mend):
    runs = (splitbrain.run(MENDED, seed=n, options={"mends": other_mend}) for n in range(1, 51))
    found = next(run for run in runs if run.valid is False)
    assert "lost-write" in found.anomaly_types and not found.verdict.doubts
    assert splitbrain.run(MENDED, seed=found.seed).valid is True


def test_the_example_is_short():
    files = ("raft.py", "raft_server.py")
    assert sum(len((ROOT / "examples" / name).read_text().splitlines()) for name in files) <= 120


@pytest.mark.long
@pytest.mark.docker
def test_the_same_adapter_runs_on_docker():
    example, options = f"{ROOT}/examples/raft.py:Raft", {"compact_at": 5000}
    result = splitbrain.run(example, on="docker", nemesis="none", time_limit=5, options=options)
    assert result.valid is True and result.ops["ok"] > 20
