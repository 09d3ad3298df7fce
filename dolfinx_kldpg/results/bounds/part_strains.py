"""The strains of springs, columns, beams and hinges, in the rows of their laws' residuals.

On straight edges those rows hold the whole strain of û and the whole force, in orthonormal bases.
What differs from the solver's rows is an edge spring's force, a column's displacement, and the
strain of a curved beam.
"""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, resized, transposed
from dolfinx_kldpg.geometry import edge_curves
from dolfinx_kldpg.geometry.edge_curves import as_pairs, offset_at
from dolfinx_kldpg.linalg import apply_to_cases, row_dots
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.model.parts import Spring
from dolfinx_kldpg.results.bounds.edge_traces import admissible_edges
from dolfinx_kldpg.results.bounds.equilibrium import Equilibrium
from dolfinx_kldpg.results.bounds.lifts import least_strain
from dolfinx_kldpg.results.bounds.pairs import Correction
from dolfinx_kldpg.scheme.degrees import dimension
from dolfinx_kldpg.scheme.polynomials import edge_legendre, edge_points, edge_rule, orthonormal_at
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.points_and_lines import EdgeForces
from dolfinx_kldpg.solver.parts.lines import Line
from dolfinx_kldpg.solver.physics.beams import Beams
from dolfinx_kldpg.solver.physics.springs import LineSpring, Springs

_ENDS = np.array([0.0, 1.0])
#: A term of a curve's series below this share of its chord is round-off.
_NO_OFFSET = 1e-14


class PartPair(NamedTuple):
    """The parts' share of both fields. Each is (rows, cases).

    Attributes:
        compatible: c.
        gap: The projection of e − c.
        rest: The norm of what that misses, which belongs to only one of the two fields.
    """

    compatible: Floats
    gap: Floats
    rest: Floats


def rows_of(discretization: Discretization, unknowns: Ints) -> Ints:
    """The residuals that some forces enter, in the order in which they were made. Collective."""
    entries = abs(discretization.matrices.matrix("force")[:, unknowns.ravel()]).sum(axis=1)
    return np.flatnonzero(discretization.matrices.residuals.combine(entries))


def unit_settlement(discretization: Discretization, supports: Collection[int]) -> Floats:
    """What lowering the bases of some springs by one takes from each residual. Collective."""
    matrices, springs = discretization.matrices, discretization.find(Springs)
    lowered = np.zeros((matrices.num_cells, matrices.widths["strain"]))
    lowered[:, discretization.formulation.vertex_deflections] = 1
    strain = matrices.residuals.combine(matrices.matrix("strain") @ lowered.ravel())
    of_springs = np.zeros_like(strain)
    for placed in (springs.at_points, springs.along_edges) if springs else ():
        for index in sorted(placed.keys() & supports):
            rows = rows_of(discretization, placed[index].unknowns)
            of_springs[rows] = strain[rows]
    return of_springs


class Spreading(NamedTuple):
    """What it does to the owned cells that the end forces of edge springs are spread.

    Attributes:
        forces: Those that are spread over whole edges, less the end forces.
        remainder: The work on polynomials of what is spread over less,
        oscillation: and its oscillation on the straight triangle, (n, cases).
    """

    forces: list[EdgeForces]
    remainder: Correction
    oscillation: Floats

    def on(self, cells: Ints) -> tuple[Floats, Floats]:
        """The last two on some cells."""
        rows, values = self.remainder.on(cells)
        remainder = np.zeros((len(cells), *values.shape[1:]))
        oscillation = np.zeros(remainder.shape[:2])
        remainder[rows] = values
        oscillation[rows] = self.oscillation[self.remainder.cells.searchsorted(cells[rows])]
        return remainder, oscillation


class PartForces:
    """The parts' share of the equilibrated field. Creating it is collective.

    An edge spring has no finite energy under a concentrated force. So the sum of its end forces at
    each vertex is spread over a share t of the edges there, as the polynomial of degree m − 1 that
    does the same work on those.

    Attributes:
        strains: The projection of that share, (rows, cases).
        rest: The norm of what that misses.
        spreading: What the spreading does to the cells.
    """

    def __init__(self, equilibrium: Equilibrium) -> None:
        self._equilibrium, discretization = equilibrium, equilibrium.discretization
        cases, size = equilibrium.cases, dimension(equilibrium.tables.degree)
        self.strains: Floats = np.zeros((0, cases))
        if discretization.matrices.has_parts:
            forces = discretization.matrices.matrix("force") @ equilibrium.solution.amplitudes.T
            self.strains = -discretization.matrices.residuals.combine(forces)
        self.rest: Floats = np.zeros_like(self.strains)
        springs = discretization.find(Springs)
        lines = [spring.line.cells for spring in springs.along_edges.values()] if springs else []
        cells = np.unique(np.concatenate([np.zeros(0, int), *lines]))
        remainder = Correction(cells, np.zeros((len(cells), cases, size)))
        self.spreading = Spreading([], remainder, np.zeros((len(cells), cases)))
        for index, spring in springs.along_edges.items() if springs else ():
            self._spread(spring, discretization.structure.supports[index].value_of(Spring) or 0.0)

    def _spread(self, spring: LineSpring, stiffness: float) -> None:
        (line, unknowns), equilibrium = spring, self._equilibrium
        m, cells, amplitudes = (
            equilibrium.tables.degree,
            line.cells,
            equilibrium.solution.amplitudes,
        )
        triangles, shares = equilibrium.triangles, line.shares[:, None, None]
        forces = np.insert(amplitudes.T[unknowns[line.edges, -2:]], 0, 1, axis=2)
        sums = triangles.at_vertices.reduce(line.vertices[line.edges], shares * forces)[
            line.vertices
        ]
        forces = (sums[..., 1:] / sums[..., :1]).transpose(2, 0, 1)
        if thick := line.formulation.thick:  # Its cells could not pass on what is left at a point.
            forces = amplitudes[:, unknowns[:, -2:]]
        series = resized(amplitudes[:, unknowns[:, :-2]], m + 1)
        at_ends, totals = edge_legendre(m + 1, _ENDS).T, stiffness * line.lengths[:, None]
        work, energies = self._of_unit_forces(line)
        curved = line.plate.curves.edges[line.mask]
        of_sides = np.column_stack([energies, curved])
        of_edges = triangles.at_edges.reduce(line.indices[line.edges], of_sides)[line.indices]

        # By similarity the plate pays t² times that energy, and the spring m² / (k |E| t).
        t = np.cbrt(m**2 / totals / (2 * of_edges[:, :2]))
        local = (t < 0.5) & (of_edges[:, 2:] == 0)  # So the two ends' shares do not overlap.
        local &= not thick
        t = np.where(local, t, 1)
        spread, (sprung, remainder) = (
            (forces * local * t**m)[:, line.edges],
            self.spreading.remainder,
        )
        places = sprung.searchsorted(cells)
        np.add.at(remainder, places, spread.swapaxes(0, 1) @ work[..., : remainder.shape[2]])
        sizes = np.abs(forces * local * t)[:, line.edges] * np.sqrt(energies)
        np.add.at(self.spreading.oscillation, places, np.linalg.norm(sizes, axis=2).T)
        whole = (forces * ~local)[:, line.edges]
        whole = np.where(line.directions[:, None] > 0, whole, whole[..., ::-1])
        density = np.einsum(
            "rne,nek->rnk", whole, whole_edge_densities(line.plate, cells, line.sides, m)
        )
        moved = -line.shares[:, None] * np.dstack([density, -whole])
        self.spreading.forces.append(EdgeForces(cells, moved, line.sides))

        rows, strains, rest = (
            rows_of(equilibrium.discretization, unknowns),
            self.strains.T,
            self.rest.T,
        )
        law, ends = rows[: -2 * line.count].reshape(line.count, m + 1), rows[-2 * line.count :]
        scaled = forces / np.sqrt(totals)
        strains[:, law] = series / np.sqrt(totals)
        strains[:, law[:, :m]] += scaled @ at_ends[:, :m]
        strains[:, law[:, m]] += (last := scaled * (1 - t**m) @ at_ends[:, m])
        low = scaled * local @ at_ends[:, :m]
        squares = (scaled**2 * local * m**2 / t).sum(axis=2) - (low**2).sum(axis=2)
        strains[:, ends] = 0
        rest[:, ends[::2]] = np.sqrt((squares - last**2).clip(0))
        if curved.any():
            density[..., : m + 1] += line.series(series)
            strain = density @ edge_legendre(density.shape[2], line.s) / line.speeds
            edges = line.edges[curved]
            strains[:, law[edges]], rest[:, ends[2 * edges]] = _projected(
                line, strain / np.sqrt(stiffness), m + 1, curved
            )

    def _of_unit_forces(self, line: Line) -> tuple[Floats, Floats]:
        """The work (sides, 2, z) and the energy of spreading each end's force over its edge."""
        equilibrium, tables = self._equilibrium, self._equilibrium.tables
        s, weights = edge_rule(tables.degree + tables.test_degree)
        at_ends, inside = (edge_legendre(tables.degree, at) for at in (_ENDS, s))
        moved = np.hstack([np.eye(2), -at_ends.T @ inside * weights])
        tests = orthonormal_at(tables.test_degree, edge_points(np.append(_ENDS, s)))
        work = line.shares[:, None, None] * (moved @ tests)[line.sides]
        work = np.where(line.directions[:, None, None] > 0, work, work[:, ::-1])
        if not len(work):
            return work, np.zeros((0, 2))
        strains = least_strain(tables, equilibrium.remainders.energy_roots(line.cells), work)
        return work, (strains**2).sum(axis=(2, 3))


def curved_beam_strains(
    discretization: Discretization, traces_on: Callable[[Ints], Floats]
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The rows of each beam's owned curved edges, the strain of û in those, and its rest's norm.

    The last two have the cases first.
    """
    beams = discretization.find(Beams)
    for action, rows in zip(beams.actions, beams.residuals, strict=True) if beams else ():
        line = action.line
        if (curved := discretization.plate.curves.edges[line.mask]).any():
            edges, sides = (
                admissible_edges(discretization, line.cells, line.s),
                (np.arange(len(curved)), line.sides),
            )
            cells, places = np.unique(line.cells, return_inverse=True)
            dofs = transposed(traces_on(cells)[places])
            strain = action.strain(edges.rates[sides] @ dofs, edges.slopes[sides] @ dofs).transpose(
                2, 0, 1
            )
            yield (
                rows[curved],
                *_projected(line, np.sqrt(action.stiffness) * strain, rows.shape[1], curved),
            )


def _projected(line: Line, strain: Floats, count: int, sides: Bools) -> tuple[Floats, Floats]:
    """The rows of a strain (cases, sides, points) on some sides, and the norm of what they miss."""
    tests, lengths = line.law_tests(count)[sides], (line.speeds * line.weights)[sides]
    rows = apply_to_cases(tests, strain[:, sides] * lengths)
    missed = strain[:, sides] - apply_to_cases(transposed(tests), rows)
    return rows, np.sqrt(row_dots(missed**2, lengths))


def whole_edge_densities(plate: PlateMesh, cells: Ints, sides: Ints, m: int) -> Floats:
    """The series (n, 2, k) of least norm that stand for a unit force at each end of an edge.

    They do the same work on the polynomials of degree m − 1 and, along a curve, on x and y.
    """
    count = max(edge_curves.DEGREE + 1, m + 1) if plate.curves.exist else m + 1
    at_ends = edge_legendre(count, _ENDS).T
    densities = np.tile(resized(at_ends[:, :m], count), (len(cells), 1, 1))
    if (curved := plate.curves.edges[cells, sides]).any():
        s, weights = edge_rule(2 * count)
        offsets = offset_at(plate.curves.offsets(cells[curved], sides[curved]), s)
        tails = (edge_legendre(count, s) * weights)[m:] @ as_pairs(offsets)
        axes, sizes, _ = np.linalg.svd(tails, full_matrices=False)
        axes *= sizes[:, None] > _NO_OFFSET
        densities[curved, :, m:] = at_ends[:, m:] @ axes @ transposed(axes)
    return densities
