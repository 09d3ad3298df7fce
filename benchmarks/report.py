"""The results as a Markdown page."""

import importlib.metadata
import os
import platform
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numpy as np

import dolfinx_kldpg as kl
from benchmarks.isolated import gigabytes

INTRODUCTION = """# Measured speed

`make bench` writes this page, its picture and `speed_results.json`, which has every trial.

Times run from a given mesh to the solution, on one thread, with compiled forms and warm tables,
and on a new mesh object each time. DPG's include the error estimate. One routine measures every
solver's moment error, off the clock. The peers are in `benchmarks/solvers/`, and the rules that
prune the search for each solver's best options in `benchmarks/search.py`. The degree is that of the
moments for DPG and HHJ, and that of the deflection for interior penalty.
"""


def machine() -> str:
    """The hardware and the versions, in a sentence."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    mpi, mpi_version = MPI.get_vendor()
    versions = {
        "Python": platform.python_version(),
        "dolfinx-kldpg": kl.__version__,
        "DOLFINx": dolfinx.__version__,
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        mpi: ".".join(map(str, mpi_version)),
        "NumPy": np.__version__,
        "NGSolve": importlib.metadata.version("ngsolve"),
    }
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"{gigabytes('MemTotal', 'meminfo'):.0f} GB; "
        + ", ".join(f"{name} {version}" for name, version in versions.items())
    )


def page(results: dict, picture: str | None) -> str:
    """All parts. The machine is named again only where it changes."""
    blocks, named = [INTRODUCTION], None
    if picture:
        blocks.append(f"![Error against time on the wave plate]({picture})\n")
    for name, part in results.items():
        if part["machine"] != named:
            named = part["machine"]
            blocks.append(f"Measured on: {named}.\n")
        blocks.append(markdown(name, part))
    return "\n".join(blocks)


def markdown(name: str, part: dict) -> str:
    """One part."""
    command = f"`python -m benchmarks {name}{' --quick' * part['quick']}`"
    blocks = [f"## {part['title']}", f"{part['text']} ({command})", *map(_table, part["tables"])]
    return "\n\n".join(blocks) + "\n"


def _table(rows: list[dict]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *(map(_cell, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value) -> str:
    if isinstance(value, float):
        return f"{value:.3g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "–" if value is None else value
