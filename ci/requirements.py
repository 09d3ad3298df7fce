"""What ci/with-dolfinx asks of a Python about its packages. It prints one item a line.

missing [EXTRA ...]   the requirements of pyproject.toml that are not met
pins                  the installed builds that pip must leave alone
sites                 a .pth file that lets another environment see this one's packages
"""

import importlib.metadata
import site
import sys
import tomllib
from pathlib import Path

try:
    from packaging.requirements import Requirement
except ImportError:
    from pip._vendor.packaging.requirements import Requirement

#: DOLFINx is compiled against these.
PROTECTED = "numpy", "mpi4py", "petsc4py", "fenics-basix", "fenics-ffcx", "fenics-ufl"


def version(name):
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None


def missing(*extras):
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    wanted = [line for extra in extras for line in project["optional-dependencies"][extra]]
    for requirement in map(Requirement, project["dependencies"] + wanted):
        found = version(requirement.name)
        if not (found and requirement.specifier.contains(found, prereleases=True)):
            yield requirement


def pins():
    return [f"{name}=={found}" for name in PROTECTED if (found := version(name))]


def sites():
    for folder in site.getsitepackages():
        yield f"import site; site.addsitedir({folder!r})"
    # mpi4py's wheel looks for MPI's wheel in the running environment only.
    if library := min(Path(sys.prefix, "lib").glob("libmpi.so.*"), default=None):
        yield f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {str(library)!r})"


if __name__ == "__main__":
    question = {"missing": missing, "pins": pins, "sites": sites}[sys.argv[1]]
    for item in question(*sys.argv[2:]):
        print(item)
