"""The trial and test spaces, and the measure on the boundaries of cells."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from dolfinx_kldpg.scheme.degrees import Scheme
from dolfinx_kldpg.scheme.elements import (
    Element,
    deflection_trace_element,
    moment_trace_element,
)

__all__ = [
    "Tests",
    "Trials",
    "cell_boundaries",
    "mixed_element",
    "split_tests",
    "split_trials",
    "test_elements",
    "trial_elements",
]


class Trials(NamedTuple):
    """Something for each of the unknowns u, θ, M, û and q̂. `theta` is `None` without gradient."""

    u: Any
    theta: Any
    M: Any
    u_hat: Any
    q_hat: Any


class Tests(NamedTuple):
    """Something for each of the test functions z, Ξ and τ. `tau` is `None` without gradient."""

    z: Any
    Xi: Any
    tau: Any


def broken_element(degree: int, rank: int = 0) -> Element:
    """Scalar, vector or symmetric tensor polynomials, in a basis that is orthonormal on a cell."""
    return basix.ufl.element(
        "DG",
        "triangle",
        degree,
        basix.LagrangeVariant.legendre,
        shape=(2,) * rank or None,
        symmetry=True if rank == 2 else None,
    )


def trial_elements(scheme: Scheme) -> Trials:
    """The elements of the unknowns of a `scheme`."""
    p = scheme.degree
    theta = broken_element(p, 1) if scheme.gradient else None
    traces = deflection_trace_element(p), moment_trace_element(p)
    return Trials(broken_element(p), theta, broken_element(p, 2), *traces)


def test_elements(scheme: Scheme) -> Tests:
    """The elements of the broken test functions of a `scheme`."""
    z, xi = scheme.test_degrees
    tau = broken_element(xi - 1, 1) if scheme.gradient else None
    return Tests(broken_element(z), broken_element(xi, 2), tau)


def mixed_element(elements: Iterable[Element | None]) -> Element:
    """Join `elements`, from `trial_elements` or `test_elements`, into one element."""
    return basix.ufl.mixed_element([element for element in elements if element is not None])


def split_trials(function: Any) -> Trials:
    """Name the fields of a trial function, or a `Function`, of the mixed trial element."""
    fields = ufl.split(function)
    return Trials(*fields) if len(fields) == 5 else Trials(fields[0], None, *fields[1:])


def split_tests(function: Any) -> Tests:
    """Name the fields of a test function, or a `Function`, of the mixed test element."""
    z, Xi, *tau = ufl.split(function)
    return Tests(z, Xi, tau[0] if tau else None)


class AllCellBoundaries(list[tuple[int, Any]]):
    """The subdomain data of `cell_boundaries`, by which a form can be moved to another mesh."""


def cell_boundaries(mesh: Mesh) -> ufl.Measure:
    """The measure on the whole boundary of every cell of a `mesh`: interior edges count twice."""
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    pairs = np.column_stack(
        [np.repeat(cells, 3), np.tile(np.arange(3, dtype=np.int32), len(cells))]
    )
    mesh.topology.create_connectivity(1, 2)
    return ufl.Measure(
        "ds", domain=mesh, subdomain_data=AllCellBoundaries([(1, pairs.ravel())]), subdomain_id=1
    )
