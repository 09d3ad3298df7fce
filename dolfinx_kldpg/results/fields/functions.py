"""The solution as DOLFINx `Function`s."""

from collections.abc import Callable
from functools import cache, partial

import basix.ufl
import numpy as np
from dolfinx import fem

from dolfinx_kldpg.arrays import Floats, chunks
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.parallel.ghosts import GhostExchange
from dolfinx_kldpg.parallel.resources import Rationed
from dolfinx_kldpg.results.fields.recovery import Recovery
from dolfinx_kldpg.scheme.degrees import degree_of
from dolfinx_kldpg.scheme.elements import Element
from dolfinx_kldpg.scheme.polynomials import cell_rule, orthonormal

#: A `Function` keeps the communicators of its space and of its mesh alive.
_POOL = "functions", 50


class FunctionCache:
    """The `Function`s of one solution, each made on first use, which is collective."""

    def __init__(self, recovery: Recovery) -> None:
        self.recovery = recovery
        self._functions: dict[str, Rationed[fem.Function]] = {}

    def get(
        self, name: str, make: Callable[[Recovery], fem.Function] | None = None
    ) -> fem.Function:
        """One of `Recovery`'s fields, or whatever `make` makes under that name."""
        if name not in self._functions:
            build = partial(make or partial(_field_function, name), self.recovery)
            self._functions[name] = Rationed(self.recovery.triangles.comm, _POOL, build)
        return self._functions[name].get()


class Fields:
    """The unknowns of the paper. Each is made on first use, which is collective."""

    def __init__(self, functions: FunctionCache) -> None:
        self._functions = functions

    @property
    def u(self) -> fem.Function:
        """u_h, the discontinuous deflection of degree p."""
        return self._functions.get("u")

    @property
    def theta(self) -> fem.Function | None:
        """θ_h, the discontinuous gradient of degree p, or `None` in the scheme without it."""
        return self._functions.get("theta") if self._functions.recovery.scheme.gradient else None

    @property
    def M(self) -> fem.Function:
        """M_h, the discontinuous 2×2 moment of degree p."""
        return self._functions.get("moment")

    @property
    def u_hat(self) -> fem.Function:
        """û_h, in the space of `elements.deflection_trace_element`.

        In a thick plate, that is mixed with the `strain_trace_element`.
        """
        return self._functions.get("u_hat", partial(_trace_function, "u_hat"))

    @property
    def q_hat(self) -> fem.Function:
        """q̂_h, in the space of `elements.moment_trace_element`.

        It jumps across an interior support; there this is its value from the left of each edge.
        In a thick plate, the element is mixed with the `twist_trace_element`.
        """
        return self._functions.get("q_hat", partial(_trace_function, "q_hat"))


def cellwise_function(name: str, values: Floats, recovery: Recovery) -> fem.Function:
    """A function that is constant on each cell."""
    return _function(recovery.plate, name, _element("DG", 0, ()), values[:, None])


def _trace_function(name: str, recovery: Recovery) -> fem.Function:
    formulation = recovery.discretization.formulation
    return _function(
        recovery.plate, name, *formulation.trace_dofs(recovery.solution.traces, name == "q_hat")
    )


def _field_function(field: str, recovery: Recovery) -> fem.Function:
    """A Lagrange function: continuous for the recovered deflection, and otherwise broken."""
    coefficients, view = recovery.coefficients(field), recovery.plate.dolfinx_mesh
    degree, continuous = degree_of(coefficients.shape[-1]), field == "deflection"
    element = _element("Lagrange" if continuous else "DG", degree, coefficients.shape[1:-1])
    points = element.basix_element.points
    to_nodes = orthonormal(degree, points)[0]
    nodal = np.moveaxis(coefficients @ to_nodes, -1, 1)

    # On a curved cell the element's functions are mapped, so the field is not among them. It is
    # interpolated where it must stay continuous, and otherwise projected.
    cells, from_samples = view.curves.cells, np.eye(len(points))
    if not continuous:
        points, weights = cell_rule(2 * degree + 4)
        from_samples = to_nodes.T @ (orthonormal(degree, points)[0] * weights)
    for chunk in chunks(len(cells), len(points) * to_nodes.shape[0], least=8):
        (values,) = recovery.evaluate(
            (field,), cells[chunk], view.affine_coordinates(cells[chunk], points)
        )
        nodal[cells[chunk]] = np.moveaxis(np.tensordot(from_samples, values, (1, 1)), 0, 1)
    return _function(recovery.plate, field, element, nodal)


@cache
def _element(family: str, degree: int, shape: tuple[int, ...]) -> Element:
    return basix.ufl.element(family, "triangle", degree, shape=shape or None)


def _function(plate: PlateMesh, name: str, element: Element, values: Floats) -> fem.Function:
    """A function with the given dofs (cells, dofs, *shape) on the owned cells."""
    function = plate.dolfinx_mesh.function(element, name)
    space = function.function_space
    dofs, size = space.dofmap.list[: len(values)], space.dofmap.index_map_bs
    # The owner of a dof need not own a cell that has it, so every rank sends what it knows.
    sums = np.zeros((len(function.x.array) // size, size + 1))
    np.add.at(sums[:, :size], dofs, values.reshape(*dofs.shape, size))
    sums[:, size] = np.bincount(dofs.ravel(), minlength=len(sums))
    GhostExchange(plate.triangles.comm, space.dofmap.index_map).combine(sums)
    function.x.array[:] = (sums[:, :size] / sums[:, size:]).ravel()
    return function
