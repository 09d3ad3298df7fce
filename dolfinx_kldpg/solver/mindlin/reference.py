"""The kernel of a thick plate's straight cells, from `scheme.mindlin.reference`.

A cell's interior is w, γ and, over a foundation, u − w up to degree p. This file says what each
matrix is, as `Block`s on the pulled-back unknowns. `reference.c` has the algebra.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.condensation.compiled import MOST_LANES, library
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.layout import split_normals
from dolfinx_kldpg.scheme.mindlin.reference import shear_reference
from dolfinx_kldpg.scheme.reference import RIGID
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kernels.interface import (
    CellFields,
    CellKernel,
    CellState,
    CondensedMatrices,
)
from dolfinx_kldpg.solver.kirchhoff.kernels.cell_classes import CellClasses
from dolfinx_kldpg.solver.kirchhoff.kernels.reference import (
    condensed_classes,
    foundation_products,
    free_rigid_motions,
)
from dolfinx_kldpg.solver.mindlin.blocks import Block, Packing, stacked
from dolfinx_kldpg.solver.mindlin.layers import layers_of
from dolfinx_kldpg.solver.mindlin.traces import ShearTraces
from dolfinx_kldpg.solver.mindlin.work import twisting

_SOURCE = Path(__file__).with_name("reference.c")


class ShearKernel(CellKernel):
    """Straight cells, with one set of factors for each of their `CellClasses`."""

    round_off_gain = 10.0  # As for a `DenseKernel`.

    def __init__(self, discretization: Discretization, cells: Ints) -> None:
        self.cells, self.scheme, self._discretization = cells, discretization.scheme, discretization
        self._traces, self._tables = (
            ShearTraces(discretization.formulation),
            shear_reference(self.scheme),
        )
        self._geometry = geometry = CellClasses(
            discretization,
            cells,
            discretization.thickness.mean_shear_factors[cells, None],
            discretization.constraints.soft_edges[cells],
            discretization.constraints.propped[cells],
            self._traces.prop_counts(cells),
        )
        thin, self._layout = self._tables.thin, discretization.dofmap.layout
        self._num_differences = thin.num_fields * (geometry.foundation_modulus is not None)
        self.num_interior = ni = thin.num_auxiliary + 2 * self._tables.size + self._num_differences
        self._num_dofs = self._tables.hessian.shape[2] + self._num_differences
        self._root = np.linalg.cholesky(geometry.stiffness, upper=True)
        self._to_moment = -geometry.to_moment @ np.linalg.inv(self._root)

        packing, operators = Packing(), self._operators()
        lists = [
            packing.add_entries(self._pull_back()),
            *map(packing.add_blocks, operators.values()),
        ]
        numbers, *tables = packing.arrays()
        self._num_tests, size = len(self._tables.pairing), self._layout.size
        self._num_fields, num_pulled = (
            operators["fields"][-1].end,
            self._num_dofs + self._tables.pairing.shape[1],
        )
        widths = _triangle(self._num_tests - RIGID), _triangle(ni), ni * size
        factors = [np.empty((geometry.count, width)) for width in widths]
        self._arrays = [*lists, numbers, *tables, np.ascontiguousarray(geometry.z_mass), *factors]
        sizes = [ni, size, self._num_dofs, num_pulled, self._num_tests, 3 * thin.num_fields]
        sizes += [
            operators["residual"][-1].end,
            self._num_fields,
            numbers.shape[1],
            *map(len, lists),
        ]
        self._kernel = np.array(sizes + [array.ctypes.data for array in self._arrays], np.int64)
        self._room = MOST_LANES * (
            12 * max(num_pulled, ni + size, self._num_tests) ** 2 + numbers.shape[1]
        )

    def condense(self) -> Iterator[CondensedMatrices]:
        size, work = self._layout.size, np.empty(self._room)

        def condense(classes: slice) -> Floats:
            matrices = np.empty((classes.stop - classes.start, size, size))
            if not library(_SOURCE).condense(
                self._kernel, classes.start, classes.stop, matrices, work
            ):
                raise np.linalg.LinAlgError("The matrix of a cell is not definite.")
            free_rigid_motions(self._geometry, self.scheme.degree, classes, matrices)
            return matrices

        return condensed_classes(self._geometry, self.cells, size, condense)

    def evaluate(self, interior: Floats, traces: Floats, work: Floats) -> CellState:
        shape, energies = work.shape[:2], 3 * self._tables.thin.num_fields + self.num_interior
        shapes = interior.shape, traces.shape, work.shape, shape, (*shape, energies)
        state = CellState(*map(np.empty, shapes))
        library(_SOURCE).evaluate(
            *self._checked(interior, traces, work), *state, np.empty(self._room)
        )
        return state

    def eliminate(self, state: CellState) -> tuple[Floats, Floats]:
        eliminated, condensed = (np.empty(gradient.shape) for gradient in state[:2])
        results = eliminated, condensed, np.empty(self._room)
        library(_SOURCE).through_interior(*self._checked(*state[:2]), True, *results)
        return condensed, eliminated

    def substitute(self, eliminated: Floats, trace_step: Floats) -> Floats:
        results = np.empty(eliminated.shape), np.empty(0), np.empty(self._room)
        library(_SOURCE).through_interior(*self._checked(eliminated, trace_step), False, *results)
        return results[0]

    def fields(self, interior: Floats, traces: Floats, state: CellState) -> CellFields:
        shape, low, size = traces.shape[:2], self._tables.thin.num_fields, self._tables.size
        values = np.empty((*shape, self._num_fields))
        library(_SOURCE).fields(*self._checked(interior, traces), values, np.empty(self._room))
        cuts = np.cumsum([2 * low * self.scheme.gradient, 2 * size])
        theta, strain, deflection = np.split(values, cuts, axis=2)
        u = interior[..., :low].copy()
        if self._num_differences:
            u += interior[..., -low:]
        moments = state.energy[..., : 3 * low].reshape(*shape, 3, low)
        moment = self._to_moment[self._geometry.classes] @ moments
        theta = theta.reshape(*shape, 2, cuts[0] // 2)
        return CellFields(u, theta, moment, deflection, strain.reshape(*shape, 2, size))

    def _checked(self, *arrays: Floats) -> tuple[Any, ...]:
        """The first arguments of the C file, given an interior, traces and perhaps work."""
        shape, widths = (
            (len(arrays[0]), len(self.cells)),
            (self.num_interior, self._layout.size, self._num_tests),
        )
        if any(array.shape != (*shape, n) for array, n in zip(arrays, widths, strict=False)):
            raise ValueError("The unknowns and loads do not fit this kernel's cells.")
        classes = self._geometry.classes.astype(np.int64, copy=False)
        return self._kernel, *shape, classes, *(np.ascontiguousarray(a, float) for a in arrays)

    def _operators(self) -> dict[str, list[Block]]:
        """Those of the C file's `Kernel`, in its order."""
        tables, geometry, discretization = self._tables, self._geometry, self._discretization
        thin, size, cells, structure = (
            tables.thin,
            tables.size,
            geometry.examples,
            discretization.structure,
        )
        low, nw, nz, nd = thin.num_fields, thin.num_auxiliary, thin.num_z, tables.hessian.shape[2]
        ones, layers = np.ones((geometry.count, 1, 1)), layers_of(discretization, cells)
        mass, beyond = np.sqrt(geometry.deflection_mass)[:, None, None], nz - RIGID
        shear = geometry.inverses @ structure.shear_matrices[structure.material_indices[cells]]
        shear = shear @ transposed(geometry.inverses)
        shear *= (geometry.scales * discretization.thickness.mean_shear_factors[cells])[
            :, None, None
        ]
        components, differences = (
            np.eye(2 * size).reshape(2, size, -1),
            np.eye(self._num_differences)[None],
        )
        shear_root = np.linalg.cholesky(shear, upper=True)

        rows = [(0, self._root, tables.hessian[:, low:]), (0, mass, np.eye(nw)[None, low:])]
        rows += [(nd, mass, differences)]
        rows += [
            (0, np.sqrt(layers.strain_weights[:, side, None, None]), tables.strain_gaps[side, None])
            for side in range(3)
        ]
        if self.scheme.gradient:
            rows.append(
                (0, np.linalg.cholesky(geometry.metric, upper=True), tables.gradient[:, low:])
            )
        residual = stacked(rows)

        direct = [
            Block(0, self._num_dofs, ones, tables.pairing[None]),
            Block(nz, nw, -shear, components),
        ]
        if (modulus := geometry.foundation_modulus) is not None:
            soil = (
                -(geometry.scales[:, None] * modulus)[:, None],
                foundation_products(self.scheme, modulus.shape[1]),
            )
            direct += [Block(0, 0, *soil), Block(0, nd, *soil)]

        triangles, count = discretization.triangles, tables.edge_tests.shape[2] // 3
        twists = twisting(triangles.chords[cells]) * triangles.orientations[cells, :, None]
        of_layers = np.eye(3).repeat(count, axis=1)[:, None] * np.eye(3 * count)
        curvatures, first = tables.test_hessian[..., RIGID:], beyond + 2 * size  # That is of ω.
        norm = [
            Block(0, 0, self._root, curvatures).gram(),
            Block(0, 0, geometry.z_mass[:, None, None], np.eye(beyond)[None]),
            Block(0, beyond, shear_root, components).gram(),
            Block(first, first, (layers.twist_norms + layers.lifted_norms)[:, None], of_layers),
            Block(
                0,
                first,
                -(twists @ geometry.to_moment).reshape(-1, 1, 9),
                np.concatenate(tables.test_twists[:, :, RIGID:]),
            ),
        ]
        to_physical = transposed(geometry.inverses)
        return {
            "residual": residual,
            "residual_gram": [block.gram() for block in residual],
            "direct": direct,
            "moments": [Block(0, 0, self._root, tables.hessian[:, :low])],
            "on_moments": [
                Block(0, 0, self._root, curvatures[:, :low]),
                Block(0, first, transposed(twists @ self._to_moment), tables.edge_tests),
            ],
            "test_gram": norm,
            "energies": stacked(
                [(0, mass, np.eye(nw)[None]), (nw, shear_root, components), (nd, mass, differences)]
            ),
            "fields": stacked(
                [
                    (0, to_physical, tables.gradient[:, : low * self.scheme.gradient]),
                    (nw, to_physical, components),
                    (0, ones, tables.recovery[None]),
                ]
            ),
        }

    def _pull_back(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Rows, columns and values from the interior and the traces to the pulled-back unknowns."""
        geometry, layout, thin = self._geometry, self._layout, self._tables.thin.layout
        cells, ni, inside = (
            geometry.examples,
            self.num_interior,
            self.num_interior - self._num_differences,
        )
        interior = np.arange(ni)
        yield (
            np.where(interior < inside, interior, interior + self._num_dofs - ni),
            interior,
            np.ones((len(cells), ni)),
        )

        rows, columns = (
            inside + np.arange(thin.num_reference),
            ni + np.arange(layout.num_deflection),
        )
        of_thin = thin.to_reference(geometry.jacobians, geometry.frames)
        yield rows[:, None], columns[: thin.num_deflection], of_thin
        strains = self._traces.strains(cells)
        yield rows[-1] + 1 + np.arange(layout.strain.size).reshape(3, -1, 1), columns, strains
        # The rotation of a uniform strain is a first bubble, of which the slope takes its share.
        along = np.sqrt(12) * split_normals(geometry.jacobians)[0]
        yield rows[thin.reference_slope[:, 0]], columns[layout.strain[:, 0]], along

        forces, first = np.arange(layout.num_deflection, layout.num_traces), self._num_dofs
        weights, skew = thin.moment_weights(geometry.jacobians)
        for places, values in (
            (forces[: weights.shape[1]], weights),
            (layout.bending.ravel(), skew),
            (layout.twist_shift.ravel(), self._traces.prop_counts(cells)),
        ):
            yield first + np.arange(len(places)), ni + places, values
            first += len(places)
        twists = self._traces.twists(cells)
        yield first + np.arange(3 * twists.shape[2]).reshape(3, -1, 1), ni + forces, twists


def _triangle(size: int) -> int:
    return dimension(size - 1)
