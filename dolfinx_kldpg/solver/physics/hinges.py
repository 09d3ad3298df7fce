"""Hinges. Their unknowns are the jumps of the slope, which add to the û that cells see.

M_nn is zero on a hinge, as on a free edge; the moment of its spring is a load on either side.
"""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dolfinx_kldpg.arrays import Bools, Floats, Ints, transposed
from dolfinx_kldpg.geometry.angles import straight_tolerance
from dolfinx_kldpg.geometry.vectors import left_of
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS, Triangles
from dolfinx_kldpg.model.parts import BeamBending, BeamTorsion, RotationalSpring, SlopeJump
from dolfinx_kldpg.parallel.errors import format_first_point
from dolfinx_kldpg.parallel.routing import Router
from dolfinx_kldpg.solver.forces.applied import Applied, Origin, of_each_case
from dolfinx_kldpg.solver.parts.lines import Line
from dolfinx_kldpg.solver.parts.matrices import DISPLACEMENT
from dolfinx_kldpg.solver.parts.null_spaces import NullBasis, null_basis
from dolfinx_kldpg.solver.physics.interface import Physics, Setting
from dolfinx_kldpg.solver.physics.springs import add_rotational_spring
from dolfinx_kldpg.solver.solution import DiscreteSolution


class Hinges(Physics):
    """All hinges.

    Attributes:
        jumps: The gradient that each unknown of a vertex adds to a cell there, (cells, 3, n, 2).
        springs: Those of the hinges that have one, by the position of the member.
    """

    terms = (SlopeJump,)
    description = "members"
    spring_orders: ClassVar = {SlopeJump: 1}

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        line = partial(Line, setting.formulation, self.matrices)
        self._check()
        self.jumps = _add_jumps(line(setting.formulation.constraints.hinge_edges))
        self.springs = {
            index: add_rotational_spring(line(self.structure.member_mask(index)), stiffness, True)
            for index, member in enumerate(self.structure.members)
            if (stiffness := member.value_of(SlopeJump))
        }

    def forces(self, solution: DiscreteSolution) -> Iterator[Applied]:
        for index, spring in self.springs.items():
            yield of_each_case(Origin.MEMBER, index, spring.moments(solution.amplitudes))

    def _check(self) -> None:
        structure, triangles, constraints = (
            self.structure,
            self.triangles,
            self.setting.formulation.constraints,
        )
        turning = constraints.slope_edges | structure.member_edges(BeamTorsion)
        turning |= structure.member_edges(BeamBending) & self.plate.curves.edges
        for index, mask in structure.supports_with(RotationalSpring, EDGES).items():
            turning |= mask & bool(structure.supports[index].value_of(RotationalSpring))
        middles = triangles.corners[:, EDGE_ENDS].mean(axis=2)
        for edges, fault in (
            (triangles.on_boundary, "lies on the boundary at {}. Select interior edges only."),
            (
                turning,
                "shares the edge at {} with a support or a beam that resists rotation about it, "
                "and so would have to act on one side. Move it off the hinge, or let it rotate.",
            ),
        ):
            if spot := format_first_point(triangles.comm, middles[edges & constraints.hinge_edges]):
                raise ValueError("A Hinge " + fault.format(spot))


def _add_jumps(line: Line) -> Floats:
    """Let the slope jump across the edges of all hinges, and return `Hinges.jumps`. Collective."""
    matrices, places = line.matrices, line.formulation.edge_slopes
    count = places.shape[1]
    unknowns = matrices.new_unknowns(DISPLACEMENT, line.keys(count))
    parity = line.directions[:, None] ** np.arange(count)
    bubbles = (line.orientations[:, None] * parity)[..., None] * np.eye(count)
    rows = matrices.of_cells("offsets", line.cells, 1) + places[line.sides]
    matrices.add("offsets", rows, unknowns[line.edges], bubbles)
    return _add_vertex_jumps(line)


def _add_vertex_jumps(line: Line) -> Floats:
    """Hinges divide the cells round a vertex into sectors, and each has a gradient of its own.

    Those agree along each hinge, and meet the conditions of the supports on their own edges. What
    they have in common is the vertex's usual gradient; the unknowns span the rest.
    """
    plate, constraints, matrices = line.plate, line.formulation.constraints, line.matrices
    triangles, comm = plate.triangles, plate.triangles.comm
    numbers = triangles.at_vertices.global_indices[triangles.vertices]
    cells, places = np.nonzero(triangles.ends_of(line.mask))
    # A vertex touches the two edges whose numbers it does not have.
    at = cells[:, None], (places[:, None] + np.array([1, 2])) % 3
    ends = (EDGE_ENDS[at[1], 1] == places[:, None]).astype(int)
    frames = constraints.frames[triangles.vertices[cells, places]]
    fan = (
        numbers[cells, places],
        triangles.at_edges.global_indices[triangles.edges[at]],
        np.stack([line.mask[at], constraints.hard_edges[at], constraints.slope_edges[at]], 2),
        constraints.tangents[at[0], at[1], ends] * triangles.orientations[at][..., None],
        constraints.free_directions(triangles.vertices[cells, places]),
        triangles.lengths[at].min(axis=1),
    )
    router = Router(comm, fan[0] % comm.size)  # The cells round each vertex meet on one rank.
    basis = NullBasis(*map(router.reply, _jumps_in_fans(triangles, *map(router.send, fan))))
    jumps = np.zeros((triangles.count, 3, basis.rows.shape[2], 2))
    jumps[cells, places] = transposed(basis.rows)

    basis = NullBasis(basis.rows.reshape(2 * len(cells), jumps.shape[2]), basis.counts.repeat(2))
    to_gradients = matrices.new_basis(DISPLACEMENT, fan[0].repeat(2), basis)
    dofs = matrices.of_cells("offsets", cells, 1) + line.formulation.vertex_slopes[places]
    columns = np.arange(2 * len(cells)).reshape(-1, 2)
    matrices.add("offsets", dofs, columns, transposed(frames), to_gradients)
    return jumps


def _jumps_in_fans(
    triangles: Triangles,
    vertices: Ints,
    edges: Ints,
    flags: Bools,
    tangents: Floats,
    free: Floats,
    lengths: Floats,
) -> tuple[Floats, Ints]:
    """The gradients (n, 2, k) that unknowns add to n cells at a vertex each, and their counts."""
    count, (hinged, supported, guided) = len(vertices), np.moveaxis(flags, 2, 0)
    pairs = np.column_stack([vertices.repeat(2), edges.ravel()])
    spokes = np.unique(pairs, axis=0, return_inverse=True)[1].reshape(-1, 2)
    links = np.ones(np.count_nonzero(~hinged)), (np.nonzero(~hinged)[0], count + spokes[~hinged])
    labels = connected_components(csr_array(links, shape=(3 * count,) * 2), directed=False)[1]
    _, first, sectors = np.unique(labels[:count], return_index=True, return_inverse=True)

    # The anticlockwise tangents of an edge's two cells are opposite, so their sum is a difference.
    each = np.arange(2 * count).reshape(-1, 2)
    rows = (
        np.stack([spokes, each, each, 2 * vertices[:, None] + [0, 1]]) * 4
        + np.arange(4)[:, None, None]
    )
    ways = [hinged[..., None] * tangents, supported[..., None] * tangents]
    ways += [guided[..., None] * left_of(tangents), free]
    columns = 2 * sectors[:, None] + np.arange(2)
    entries = np.broadcast_arrays(rows[..., None], columns[:, None], np.stack(ways))
    tolerances = np.zeros(2 * len(first))
    np.maximum.at(tolerances, columns, straight_tolerance(lengths, triangles.resolution)[:, None])
    conditions = entries[0].ravel(), entries[1].ravel(), entries[2].ravel()
    groups, scales = vertices[first].repeat(2), np.ones_like(tolerances)
    basis = null_basis(triangles.comm, conditions, groups, tolerances, scales)
    return basis.rows[columns], basis.counts[columns[:, 0]]
