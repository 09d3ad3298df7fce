"""The rules that `docs/architecture.md` gives for the code."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "dolfinx_kldpg"
LAYERS = [
    "parallel",
    "geometry",
    "canvas",
    "mesh",
    "model",
    "scheme",
    "condensation",
    "dpg",
    "solver",
    "results",
    "output",
    "analysis",
]
RESULTS = ["bounds", "fields", "singular", "errors", "points", "cuts", "forces"]


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)]


def imports(path):
    return [node.module for node in nodes(path, ast.ImportFrom)]


@pytest.mark.parametrize(("parent", "order"), [("", LAYERS), ("results", RESULTS)])
def test_imports_run_one_way(parent, order):
    for position, folder in enumerate(order):
        prefix = ".".join(filter(None, ["dolfinx_kldpg", parent]))
        later = tuple(f"{prefix}.{name}." for name in order[position + 1 :])
        paths = list((PACKAGE / parent / folder).rglob("*.py"))
        assert paths, folder
        for path in paths:
            assert not [name for name in imports(path) if f"{name}.".startswith(later)], path
            assert folder not in LAYERS[:6] or "petsc4py" not in imports(path), path


def test_only_the_theory_and_its_proofs_know_what_a_trace_unknown_means():
    meaning = re.compile(r"(layout|trace_layout\(.*?\))\.(slope|deflection|shear|bending|twist)\b")
    files = {path for path in PACKAGE.rglob("*.py") if meaning.search(path.read_text("utf-8"))}
    allowed = [
        PACKAGE / folder
        for folder in ("scheme", "solver/kirchhoff", "solver/mindlin", "results/bounds")
    ]
    assert files and all(any(map(path.is_relative_to, allowed)) for path in files)


@pytest.mark.parametrize("name", ["solver/discretization.py", "solver/system", "results/forces"])
def test_the_solver_and_the_sums_of_forces_name_no_piece_of_physics(name):
    paths = [PACKAGE / name] if name.endswith(".py") else list((PACKAGE / name).glob("*.py"))
    used = {module for path in paths for module in imports(path) if ".physics" in module}
    assert paths and used <= {"dolfinx_kldpg.solver.physics.interface"}


def test_no_test_reads_a_private_name_of_the_package():
    of_others = {"_replace", "_asdict", "_fields", "_make", "_cpp_object"}
    for path in (ROOT / "tests").rglob("*.py"):
        attributes = nodes(path, ast.Attribute)
        names = [node.attr for node in attributes if getattr(node.value, "id", "") != "self"]
        names += [alias.name for node in nodes(path, ast.ImportFrom) for alias in node.names]
        names += re.findall(r'setattr\([\w.]+, "(\w+)"', path.read_text("utf-8"))
        assert {name for name in names if re.match("_[a-zA-Z]", name)} <= of_others, path
