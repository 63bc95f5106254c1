import ast
import re
import subprocess
import sys
from collections import defaultdict

import pytest
from support import ROOT

import splitbrain

HEAVY = {"numpy", "scipy", "pandas", "docker", "paramiko"}


def modules_loaded_by(code):
    script = f"import sys\n{code}\nprint(*{{name.split('.')[0] for name in sys.modules}})"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_help_loads_nothing_heavy():
    loaded = modules_loaded_by("from splitbrain.cli import invoke; invoke(['--help'])")
    assert "typer" in loaded and not loaded & HEAVY


def test_node_programs_need_only_the_standard_library():
    from splitbrain.harness import registry

    for name, reference in registry.installed_systems().items():
        if isinstance(registry.find_system(name), splitbrain.NodeSystem):
            code = (
                "import splitbrain.systems.launch as launch;"
                f"launch.load({reference!r}, launch.System).bugs()"
            )
            subprocess.run([sys.executable, "-S", "-c", code], cwd=ROOT, check=True)


@pytest.mark.parametrize("name", splitbrain.__all__)
def test_every_public_name_exists(name):
    found = getattr(splitbrain, name)
    assert getattr(found, "__module__", "") != "splitbrain"


def trees(*packages):
    for package in packages:
        for path in (ROOT / "splitbrain" / package).rglob("*.py"):
            yield path, ast.parse(path.read_text())


def test_built_in_systems_take_only_public_names_from_the_top():
    for path, tree in trees("protocols", "databases"):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module == "splitbrain":
                assert {alias.name for alias in node.names} <= set(splitbrain.__all__), path


def test_no_package_uses_the_underscored_members_of_another():
    defined, used = defaultdict(set), []
    for path, tree in trees("."):
        package = path.relative_to(ROOT).parts[1]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                defined[node.name].add(package)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[node.target.id].add(package)
            elif isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr):
                if isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self":
                    defined[node.attr].add(package)
                elif getattr(node.value, "id", "") != "self":
                    used.append((package, node.attr, f"{path}:{node.lineno}"))
    assert [at for own, name, at in used if defined[name] and own not in defined[name]] == []


def test_no_protocols_bugs_import_its_system():
    for path in (ROOT / "splitbrain" / "protocols").glob("*/bugs.py"):
        assert ".system import" not in path.read_text(), path
