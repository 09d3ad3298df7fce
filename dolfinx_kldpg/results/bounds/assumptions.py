"""Whether the theorem covers a plate. It lists what is covered, so that anything new is not."""

from mpi4py import MPI

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints, resized
from dolfinx_kldpg.geometry.angles import exact_tolerance
from dolfinx_kldpg.geometry.vectors import left_of
from dolfinx_kldpg.mesh.plate import EDGES
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.model.laminates import Laminate
from dolfinx_kldpg.model.materials import Anisotropic, Isotropic, Orthotropic
from dolfinx_kldpg.model.parts import (
    BeamBending,
    BeamTorsion,
    FreeTwist,
    Mass,
    NoTension,
    PrescribedDeflection,
    PrescribedSlope,
    RotationalSpring,
    SlopeJump,
    SoilSettlement,
    Spring,
    WinklerPressure,
)
from dolfinx_kldpg.model.values import is_uniform
from dolfinx_kldpg.parallel.reductions import allreduce, global_any, global_min
from dolfinx_kldpg.results.bounds.case_forces import acting_on
from dolfinx_kldpg.results.bounds.pairs import Correction
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Forces, Origin
from dolfinx_kldpg.solver.forces.points_and_lines import (
    BeamMoments,
    EdgeForces,
    EdgeSeries,
)
from dolfinx_kldpg.solver.physics.soil import Soil
from dolfinx_kldpg.solver.record import Record

_TERMS = (
    *(PrescribedDeflection, PrescribedSlope, FreeTwist, WinklerPressure, SoilSettlement),
    *(Spring, RotationalSpring, BeamBending, BeamTorsion, SlopeJump, Mass),
)
_MATERIALS = Isotropic, Orthotropic, Anisotropic, Laminate
#: A modulus is constant on a cell if its other coefficients are below this share: round-off.
_CONSTANT = 1e-12


def unbalanced(discretization: Discretization, *more_terms: type) -> str | None:
    """What rules out the equilibrated moment, as a phrase for a message, or `None`."""
    structure = discretization.structure
    if not discretization.norm.exact:
        return "a length_scale, which gives up exact equilibrium"
    if structure.membrane_force is not None:
        return "a membrane force"
    for part in (*structure.supports, *structure.members):
        for term in part.terms():
            if type(term) not in (*_TERMS, *more_terms):
                return f"the term {type(term).__name__} of {type(part).__name__}"
    if not all(isinstance(material, _MATERIALS) for material in structure.materials):
        return "a material of another kind"
    return None


def linear_modulus(discretization: Discretization) -> Floats | None:
    """The series (cells, k) of the modulus of all foundations that take tension too, if any do."""
    soil = discretization.find(Soil)
    patches = [one for one in soil.foundations.values() if one.pressing is None] if soil else []
    if not patches:
        return None
    width = max(patch.modulus.shape[1] for patch in patches)
    modulus = np.zeros((discretization.triangles.count, width))
    for patch in patches:
        modulus[patch.cells] += resized(patch.modulus, width)
    return modulus


def varying_modulus(discretization: Discretization) -> Bools:
    """The cells within which that modulus varies, or that of a foundation that only pushes."""
    soil, modulus = discretization.find(Soil), linear_modulus(discretization)
    varying = (
        np.zeros(discretization.triangles.count, bool) if modulus is None else _varies(modulus)
    )
    for patch in soil.foundations.values() if soil else ():
        varying[patch.cells] |= _varies(patch.modulus) & (patch.pressing is not None)
    return varying


def _varies(series: Floats) -> Bools:
    return (np.abs(series[:, 1:]) > _CONSTANT * series[:, :1]).any(axis=1)


def uncovered(discretization: Discretization) -> str | None:
    """What keeps the bound on the energy error from a plate, likewise. Collective."""
    comm, structure = discretization.triangles.comm, discretization.structure
    if obstacle := unbalanced(discretization, NoTension):
        return obstacle
    for support in (structure.supports[index] for index in structure.unilateral_supports()):
        if support.dim == EDGES:
            return "an edge that only pushes"
        if (level := support.value_of(SoilSettlement)) is not None and not is_uniform(level):
            return "an uneven settlement of soil that only pushes"
    if global_any(comm, varying_modulus(discretization)):
        return "a foundation whose modulus varies within a cell"
    if (soil := discretization.find(Soil)) and global_any(comm, soil.inexact):
        return "a foundation whose modulus the mesh does not resolve"
    if global_any(comm, _leaves_a_slope_free(discretization)):
        return "supports that were taken for straight or perpendicular, but are not quite"
    return None


def _leaves_a_slope_free(discretization: Discretization) -> bool:
    """Whether the gradient at some vertex is free in a direction that an edge's support fixes."""
    triangles, constraints = discretization.triangles, discretization.constraints
    for edges, turned in ((constraints.hard_edges, False), (constraints.slope_edges, True)):
        cells, sides = np.nonzero(edges)
        lengths = triangles.lengths[cells, sides, None]
        ways = left_of(constraints.tangents[edges]) if turned else constraints.tangents[edges]
        ends = triangles.vertices[cells[:, None], EDGE_ENDS[sides]]
        free = (
            np.einsum("eva,evab->evb", ways, constraints.frames[ends])
            * ~constraints.constrained[ends, 1:]
        )
        tolerance = exact_tolerance(lengths, triangles.resolution)
        if (np.abs(free).max(axis=2) > tolerance).any():
            return True
    return False


def flaws_of_parts(
    discretization: Discretization,
    record: Record,
    offsets: Correction,
    extended: Correction,
    cut: Ints,
) -> dict[str, Bools]:
    """What may keep the theorem from the parts, and the cases in which it does. Collective.

    Args:
        discretization: The plate.
        record: The cases.
        offsets: What hinges add to û.
        extended: What the deflection has of a `Mismatch`.
        cut: The cells that the outline of a column crosses.
    """
    comm, constraints = discretization.triangles.comm, discretization.constraints
    enriched, edges = discretization.enrichment.cells, constraints.hinge_edges.copy()
    sprung = np.zeros_like(edges)
    for force in (entry.force for entry in record.forces.of(Origin.SUPPORT, Origin.MEMBER)):
        if isinstance(force, EdgeSeries):
            edges[force.cells, force.sides] = True
            sprung[force.cells, force.sides] |= isinstance(force, EdgeForces)
            bent = discretization.plate.curves.edges[force.cells, force.sides]
            sprung[force.cells, force.sides] |= bent & isinstance(force, BeamMoments)
    at_corner = global_any(comm, [edges[enriched].any(), np.isin(cut, enriched).any()])
    settled = (sprung & constraints.deflection_edges)[extended.cells].any(axis=1)
    settled = extended.values[settled | np.isin(extended.cells, cut)].any(axis=(0, 2))
    shortest = global_min(comm, discretization.triangles.lengths[edges])
    tolerance = exact_tolerance(shortest, discretization.triangles.resolution)
    faults = np.maximum(
        _unbalanced_couples(discretization, record), _torn_slopes(discretization, offsets)
    )
    return {
        "a spring, a member or a column's outline in the cells of a corner function": np.full(
            len(faults), at_corner
        ),
        "an edge spring or a column's outline at an edge whose settlement is no polynomial": (
            allreduce(comm, settled, MPI.LOR)
        ),
        "members that were taken for straight or in line with a support, but are not quite": (
            faults > tolerance
        ),
    }


def _unbalanced_couples(discretization: Discretization, record: Record) -> Floats:
    """The largest couple that beams leave on a free gradient, over their largest moment."""
    triangles, matrices = discretization.triangles, discretization.matrices
    beams = Forces(entry for entry in record.forces if isinstance(entry.force, BeamMoments))
    cases = len(record.solution.traces)
    if not any(True for _ in beams):
        return np.zeros(cases)
    loads = acting_on(beams, np.ones(triangles.count, bool))
    cells = np.unique(np.concatenate([np.zeros(0, int), *(load.force.cells for load in loads)]))
    couples, sizes = np.zeros((3 * len(cells), cases, 2)), np.zeros((len(cells), cases))
    for load in loads:
        beam, places = load.force, cells.searchsorted(load.force.cells)
        at_ends = beam.end_couples(discretization.plate).values[..., 1:]
        for end, vertices in enumerate(EDGE_ENDS[beam.sides].T):
            load.add_to(couples, 3 * places + vertices, at_ends[:, end::2])
        load.add_to(sizes, places, np.abs(beam.values).max(axis=(2, 3)), in_size=True)
    work = couples.reshape(-1, 3, cases, 2) @ discretization.vertex_frames(cells)
    work = work.swapaxes(2, 3)
    rows = matrices.of_cells("offsets", cells)[:, discretization.formulation.vertex_slopes.ravel()]
    on_jumps = matrices.matrix("offsets")[rows.ravel()].T @ work.reshape(-1, cases)
    at_vertices = triangles.at_vertices.reduce(triangles.vertices[cells], work)
    free = ~discretization.constraints.constrained[:, 1:]
    left = np.vstack([at_vertices[free], matrices.unknowns.combine(on_jumps)])
    return _largest_ratio(triangles.comm, left, sizes)


def _torn_slopes(discretization: Discretization, offsets: Correction) -> Floats:
    """The largest slope that hinges add where none may be, over the largest that they add."""
    triangles, constraints = discretization.triangles, discretization.constraints
    cases = offsets.values.shape[1]
    if not global_any(triangles.comm, constraints.hinge_edges):
        return np.zeros(cases)
    near = triangles.at_edges.reduce(
        triangles.edges[offsets.cells], np.ones((len(offsets.cells), 3))
    )
    cells = np.flatnonzero(near[triangles.edges].any(axis=1))
    jumps, (rows, values) = np.zeros((len(cells), 3, 2, cases)), offsets.on(cells)
    jumps[rows] = np.moveaxis(values[..., discretization.formulation.vertex_slopes], 1, 3)
    gradients, tangents = discretization.vertex_frames(cells) @ jumps, constraints.tangents[cells]
    along, across = (
        (gradients[:, EDGE_ENDS] * ways[..., None]).sum(axis=3)
        for ways in (tangents, left_of(tangents))
    )
    directed = np.where(triangles.reversed[cells, :, None, None], -along[:, :, ::-1], along)
    highest = triangles.at_edges.reduce(triangles.edges[cells], directed, np.maximum, -np.inf)
    torn = highest[triangles.edges[cells]] - directed
    faults = (
        torn.reshape(-1, 2, cases),
        along[constraints.hard_edges[cells]],
        across[constraints.slope_edges[cells]],
    )
    return _largest_ratio(triangles.comm, np.concatenate(faults), gradients)


def _largest_ratio(comm: MPI.Comm, faults: Floats, sizes: Floats) -> Floats:
    """The largest fault (..., cases) on any rank, over the largest size."""
    largest = [np.abs(a).reshape(-1, a.shape[-1]).max(axis=0, initial=0) for a in (faults, sizes)]
    fault, size = allreduce(comm, largest, MPI.MAX)
    return fault / np.where(size > 0, size, 1)
