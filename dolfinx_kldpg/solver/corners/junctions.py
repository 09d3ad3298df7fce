"""The vertices at which edges, supports, members or materials end, meet or kink, and columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from dolfinx_kldpg.arrays import Array, Bools, Floats, Ints
from dolfinx_kldpg.geometry.edge_curves import as_complex
from dolfinx_kldpg.mesh.curves.corners import corners_of
from dolfinx_kldpg.mesh.plate import EDGES, POINTS, PlateMesh
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.parts import (
    BeamBending,
    BeamTorsion,
    PrescribedDeflection,
    RotationalSpring,
    SlopeJump,
    Spring,
)
from dolfinx_kldpg.scheme.corners.wedge import Ray, Wedge
from dolfinx_kldpg.solver.constraints.essential import Constraints
from dolfinx_kldpg.solver.structure import Structure

#: A wider sector is split in two, so that the branch cut of its functions stays well outside it.
_WIDEST_SECTOR = 1.5 * np.pi
#: A cusp counts as a sector of this angle.
_NARROWEST_SECTOR = 1e-4
#: Under a force, a free corner that turns by less than this behaves like a straight edge.
_LEAST_TURN = np.pi / 5

#: The terms whose values add up to the stiffnesses of a `Ray`, in the order of those.
_STIFFNESSES = (BeamBending,), (BeamTorsion,), (Spring,), (RotationalSpring, SlopeJump)
#: What an edge is: all that a `Ray` has but its angle, and then whether it lies on the boundary.
EDGE_KIND = len(Ray._fields)

#: One cell at one vertex. `first` and `last` are the kinds of its edges there, anticlockwise.
_FAN_CELL = np.dtype(
    [
        ("vertex", np.int64),
        ("point", float, 2),
        ("direction", float),
        ("angle", float),
        ("first", float, EDGE_KIND),
        ("last", float, EDGE_KIND),
        ("material", np.int64),
        ("height", float),
        ("column", bool),
        ("fixed_slopes", np.int64),
    ]
)


@dataclass(frozen=True, eq=False)
class Junction:
    """The plate round one vertex. It is the same on every rank, and on every refinement.

    Attributes:
        point: The vertex, (2,).
        rays: The tangents of the edges, supports, members and borders that leave it.
        materials: The position of each sector's material.
        bending_matrices: The `wedge_rigidities` of all the plate's materials.
        column: Whether a point support stands there.
        fixed_slopes: How many components of the gradient the supports prescribe there.
        clearance: The radius within which the rays and sectors describe the whole plate.
    """

    point: Floats
    rays: tuple[Ray, ...]
    materials: Ints
    bending_matrices: Floats
    column: bool
    fixed_slopes: int
    clearance: float

    @cached_property
    def wedge(self) -> Wedge:
        """Its local problem, with the angles as the mesh has them."""
        return Wedge(self.rays, self.bending_matrices[self.materials], self.column)

    @cached_property
    def bare_wedge(self) -> Wedge:
        """The wedge of a thin plate, without members and springs."""
        rays = [ray[:3] for ray in self.rays]
        return Wedge(rays, self.bending_matrices[self.materials, :3, :3], self.column)

    @cached_property
    def takes_force_smoothly(self) -> bool:
        """Whether a force there goes into a wall or a beam, or twists a convex free corner."""
        wedge = self.wedge
        if wedge.on_line_support or wedge.on_beam:
            return True
        convex = wedge.angles[-1] - wedge.angles[0] < np.pi - _LEAST_TURN
        return convex and not any(ray.slope for ray in wedge.rays)


def find_junctions(structure: Structure, constraints: Constraints) -> tuple[Junction, ...]:
    """All junctions of a structure, by increasing x and then y, on every rank. Collective."""
    triangles, rigidities = structure.plate.triangles, wedge_rigidities(structure, constraints)
    fan = np.concatenate(triangles.comm.allgather(_fan_cells(structure, constraints)))
    fan = fan[np.lexsort((fan["direction"], fan["vertex"], *fan["point"].T[::-1]))]
    starts = np.flatnonzero(np.diff(fan["vertex"], prepend=-1, append=-1))
    return tuple(
        _junction(cells, rigidities)
        for start, stop in pairwise(starts)
        for cells in _fans(fan[start:stop])
    )


def wedge_rigidities(structure: Structure, constraints: Constraints) -> Floats:
    """The matrix of each material in a `Wedge`. That of a thick plate has S in the scale of D."""
    bending = structure.bending_matrices
    if not constraints.thick:
        return bending
    matrices, shear = np.zeros((len(bending), 5, 5)), structure.shear_matrices
    matrices[:, :3, :3], matrices[:, 3:, 3:] = (
        bending,
        shear * np.trace(bending[0, :2, :2]) / np.trace(shear[0]),
    )
    return matrices


def line_kinds(structure: Structure, constraints: Constraints, also: Bools) -> tuple[Bools, Floats]:
    """The edges (cells, 3) of the boundary, supports, members and a mask, and their kinds."""
    outer = structure.plate.triangles.on_boundary
    flags = constraints.deflection_edges, constraints.slope_edges, constraints.hinge_edges
    springs = [
        (column, value, mask)
        for part, mask in (*structure.placed_supports(), *structure.placed_members())
        for column, kinds in enumerate(_STIFFNESSES)
        for kind in kinds
        if part.dim == EDGES and (value := part.value_of(kind))
    ]
    lines = np.any([also, outer, *flags, *(mask for _, _, mask in springs)], axis=0)
    stiffnesses = np.zeros((len(_STIFFNESSES), np.count_nonzero(lines)))
    for column, value, mask in springs:
        stiffnesses[column] += value * mask[lines]
    # A support makes a beam idle, and either outweighs a spring.
    line_flags = np.array([flag[lines] for flag in flags])
    stiffnesses[:2] *= ~line_flags[:2]
    stiffnesses[2:] *= ~line_flags[:2] & (stiffnesses[:2] == 0)
    return lines, np.vstack(
        [line_flags, stiffnesses, constraints.soft_edges[lines], outer[lines]]
    ).T


def kinds_at(lines: Bools, kinds: Floats, cells: Ints, sides: Ints) -> Floats:
    """The kinds (n, `EDGE_KIND`) of any edges, given the `line_kinds`."""
    edge_kinds, on_line = np.zeros((len(cells), EDGE_KIND)), lines[cells, sides]
    edge_kinds[on_line] = kinds[np.flatnonzero(lines).searchsorted((3 * cells + sides)[on_line])]
    return edge_kinds


def cell_angles(
    plate: PlateMesh, tangents: Floats, cells: Ints, places: Ints
) -> tuple[Floats, Floats]:
    """The direction in which cells start at one vertex each, and their angle there."""
    arms = []
    for sides in _sides_at(plate, cells, places):
        ends = (EDGE_ENDS[sides, 1] == places).astype(int)
        arms.append(as_complex(tangents[cells, sides, ends]) * (1 - 2 * ends))
    return np.angle(arms[0]), np.angle(-1j * arms[1] / arms[0]) + np.pi / 2


def _sides_at(plate: PlateMesh, cells: Ints, places: Ints) -> tuple[Ints, Ints]:
    """Each cell's first and last edge at one vertex. Edge i is opposite vertex i."""
    step = np.sign(plate.triangles.determinants[cells]).astype(int)
    return (places - step) % 3, (places + step) % 3


def _fan_cells(structure: Structure, constraints: Constraints) -> Array:
    """The `_FAN_CELL`s of the owned cells at junctions. Collective."""
    triangles, count = structure.plate.triangles, len(structure.materials)
    indices = np.repeat(structure.material_indices[:, None], 3, axis=1)
    low, high = (
        triangles.at_edges.reduce(triangles.edges, indices, op, initial)[triangles.edges]
        for op, initial in ((np.minimum, count), (np.maximum, 0))
    )
    lines, kinds = line_kinds(structure, constraints, low != high)
    codes = np.column_stack([kinds, low[lines], high[lines]])[:, None].repeat(2, axis=1)
    ends = triangles.vertices[:, EDGE_ENDS][lines]
    least = triangles.at_vertices.reduce(ends, codes, np.minimum, np.inf)
    changes = (least < triangles.at_vertices.reduce(ends, codes, np.maximum, 0)).any(axis=1)
    columns = structure.constrained(PrescribedDeflection, POINTS)
    cells, places = np.nonzero(
        corners_of(structure.plate, lines) | changes[triangles.vertices] | columns
    )

    fan, vertices = np.zeros(len(cells), _FAN_CELL), triangles.vertices[cells, places]
    for name, sides in zip(
        ("first", "last"), _sides_at(structure.plate, cells, places), strict=True
    ):
        fan[name] = kinds_at(lines, kinds, cells, sides)
    fan["vertex"] = triangles.at_vertices.global_indices[vertices]
    fan["point"] = triangles.corners[cells, places]
    fan["direction"], fan["angle"] = cell_angles(
        structure.plate, constraints.tangents, cells, places
    )
    fan["material"] = structure.material_indices[cells]
    fan["height"] = 2 * triangles.areas[cells] / triangles.lengths[cells, places]
    fan["column"] = columns[cells, places]
    fan["fixed_slopes"] = constraints.constrained[vertices, 1:].sum(axis=1)
    return fan


def _fans(cells: Array) -> Iterator[Array]:
    """Split the cells round a vertex at the boundary, so that each run starts on a ray."""
    starts: Ints = np.flatnonzero(cells["first"][:, -1])
    if not len(starts):
        starts = _ray_starts(cells, closed=True)[:1]
    rolled = np.roll(cells, -starts[0])
    yield from np.split(rolled, starts[1:] - starts[0])


def _ray_starts(cells: Array, closed: bool) -> Ints:
    """The cells whose first edge is a ray. A column far from all else has one at the first cell."""
    on_ray = cells["first"].any(axis=1) | (cells["material"] != np.roll(cells["material"], 1))
    on_ray[0] |= not (closed and on_ray.any())
    return np.flatnonzero(on_ray)


def _junction(cells: Array, bending_matrices: Floats) -> Junction:
    closed = not cells["first"][0, -1]
    starts = _ray_starts(cells, closed)
    widths = np.maximum(np.add.reduceat(cells["angle"], starts), _NARROWEST_SECTOR)
    widths *= min(2 * np.pi / widths.sum(), 1)
    angle, rays, materials = float(cells["direction"][0]), [], []
    for cell, width in zip(cells[starts], widths.tolist(), strict=True):
        rays.append(Ray.of(angle, *cell["first"][:-1]))
        rays += [Ray(angle + width / 2)] * (width > _WIDEST_SECTOR)
        materials += [cell["material"]] * (1 + (width > _WIDEST_SECTOR))
        angle += width
    if not closed:
        rays.append(Ray.of(angle, *cells["last"][-1, :-1]))
    return Junction(
        point=cells["point"][0],
        rays=tuple(rays),
        materials=np.array(materials),
        bending_matrices=bending_matrices,
        column=bool(cells["column"][0]),
        fixed_slopes=int(cells["fixed_slopes"][0]),
        clearance=float(cells["height"].min()),
    )
