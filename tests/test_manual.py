"""Runs what the manual shows."""

import re
import shlex
from pathlib import Path

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    """Those for real clusters have tests of their own."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("splitbrain ") and " --on " not in line]


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda p: p.stem)
def test_the_commands_do_as_the_page_says(cli, page):
    Path("examples").symlink_to(ROOT / "examples")
    cli("run", "--seed", 1, "--time-limit", 2)
    for line in commands(page):
        expected = re.search(r"exits with (\d+)", line)
        done = cli(*shlex.split(line, comments=True)[1:])
        assert done.code == (int(expected[1]) if expected else 0), (line, done)


@pytest.mark.long
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_the_python_runs(pytester, page):
    code = "\n".join(blocks(page, "python")).replace(
        "deadline=None", "deadline=None, max_examples=5"
    )
    pytester.makepyfile(test_page=code + "\ndef test_it_was_imported(): pass")
    assert pytester.runpytest_subprocess("--splitbrain-seed=1").ret == 0


def test_the_plan_and_the_suite_are_accepted(cli):
    from splitbrain.suites.file import read_suite

    Path("plan.json").write_text(blocks(ROOT / "docs" / "faults.md", "json")[0])
    [run] = cli("run", "--plan", "plan.json", "--time-limit", 4, "--seed", 1, "--json").records
    assert run["faults"] == {"clock": 1, "kill": 1, "partition": 1}
    Path("s.toml").write_text(blocks(ROOT / "docs" / "suites.md", "toml")[0])
    assert len(read_suite(Path("s.toml")).cells) == 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
