"""A result as a user's own `Function`, on any mesh that the plate covers."""

import math

import numpy as np
from dolfinx import fem

from dolfinx_kldpg.arrays import Floats, Ints, chunks
from dolfinx_kldpg.compat import geometry_dofmap
from dolfinx_kldpg.geometry.intersections import pairs_within
from dolfinx_kldpg.mesh.point_location import point_tolerance
from dolfinx_kldpg.mesh.scattered_points import Probes, values_at
from dolfinx_kldpg.parallel.errors import collective_errors, format_first_point
from dolfinx_kldpg.parallel.reductions import allreduce, global_any, global_max
from dolfinx_kldpg.results.fields.values import (
    quantity,
    require_stress,
    warn_of_shear_at,
    warn_user,
)
from dolfinx_kldpg.results.points.evaluation import Evaluator

#: The shape of each field. A target may have a third direction too, which gets zeros.
_SHAPES = {
    "deflection": (),
    "slope": (2,),
    "rotation": (2,),
    "shear": (2,),
    "moment": (2, 2),
    "stress": (2, 2),
}
_TENSORS = "slope", "rotation", "shear", "moment", "stress"
#: DOLFINx maps a node to within this many roundings of the largest coordinate.
_ROUNDINGS = 8


def interpolate(evaluator: Evaluator, target: fem.Function, name: str) -> None:
    """See `Solution.interpolate`."""
    recovery, comm = evaluator.recovery, evaluator.recovery.triangles.comm
    scalar = None if name in _TENSORS else quantity(name, _TENSORS)
    field = name if scalar is None else scalar.field
    with collective_errors(comm):
        _check_target(target, name, _SHAPES[field] if scalar is None else ())
    if field == "stress" and not recovery.has_stress:
        require_stress(None)
    if field == "shear":
        warn_of_shear_at(recovery.scheme.degree)
    mesh = target.function_space.mesh
    nodes = mesh.geometry.x[geometry_dofmap(mesh)]  # (cells, nodes, 3), with the ghosts.
    if recovery.plate.upright and global_any(comm, np.ptp(nodes[..., 2], axis=1) > 0):
        raise ValueError(
            f"The Function '{target.name}' lives on a 3D mesh, but the plate's axes were renamed "
            "to put it into the xy plane. Give a Function of a mesh in those axes."
        )

    def at_nodes(x: Floats) -> Floats:
        probes = _probes(x, nodes, target.ufl_element().discontinuous)
        values = _field_at(evaluator, field, probes)
        if spot := format_first_point(comm, probes.points[np.isnan(values[:, 0])]):
            raise ValueError(
                f"The mesh of the Function '{target.name}' leaves the plate at {spot}. Give a "
                "Function of a submesh that the plate covers."
            )
        values = values.reshape(len(values), *_SHAPES[field])
        if scalar is not None:
            values = scalar.of(values, recovery.bars)
        values = np.pad(values, [(0, 0), *((0, size - 2) for size in target.ufl_shape)])
        return values.reshape(len(values), math.prod(target.ufl_shape)).T.copy()

    # DOLFINx calls this once on every rank, with the points of one cell after another.
    target.interpolate(at_nodes, np.arange(len(nodes), dtype=np.int32))
    target.x.scatter_forward()


def _field_at(evaluator: Evaluator, field: str, probes: Probes) -> Floats:
    """The components (n, k) of a field, with a warning of points without a limit. Collective."""
    recovery, comm = evaluator.recovery, evaluator.recovery.triangles.comm
    plate, solved = recovery.plate, "moment" if field == "stress" else field
    reach = point_tolerance(plate.triangles) + global_max(comm, probes.round_off)
    singular: Floats = np.empty((0, 2))

    def at_singular(points: Floats) -> tuple[Ints, Ints]:
        return pairs_within(singular, np.full(len(singular), reach), points)

    if solved in ("moment", "shear"):
        singular = evaluator.singular.points
        hits = np.bincount(at_singular(probes.points)[0], minlength=len(singular))
        singular = singular[allreduce(comm, hits) > 0]
        infinite, message = evaluator.without_limit(singular, solved)
        if len(singular := singular[infinite]):
            warn_user(message)

    def on_cells(cells: Ints, reference: Floats) -> Floats:
        values = np.empty((len(cells), *_SHAPES[field]))
        for rows in chunks(len(cells), 4 * recovery.degree**2):
            some, points = cells[rows], reference[rows, None]
            (chunk,) = recovery.fields((solved,), some, points)
            # At its corner, a corner function would fill the target's cells with huge numbers.
            if len(at := at_singular(plate.curves.points(some, points)[:, 0])[1]):
                affine = plate.curves.to_affine(some[at], points[at])
                chunk[at] = recovery.evaluate((solved,), some[at], affine)[0]
            chunk = recovery.stress(chunk, some, points) if field == "stress" else chunk
            values[rows] = chunk[:, 0]
        return values.reshape(len(cells), math.prod(_SHAPES[field]))

    return values_at(plate, probes, on_cells)


def _probes(x: Floats, nodes: Floats, broken: bool) -> Probes:
    """Points (3, n) in cells with some nodes. In a `broken` space each cell has its own side."""
    points, each = x[:2].T.astype(np.float64), x.shape[1] // max(len(nodes), 1)
    centres = nodes[..., :2].mean(axis=1, dtype=np.float64)
    sizes = 2 * np.linalg.norm(nodes[..., :2] - centres[:, None], axis=2).max(axis=1)
    round_off = _ROUNDINGS * np.spacing(np.abs(nodes).max(axis=(1, 2))).astype(np.float64)
    centres, sizes, round_off = (a.repeat(each, axis=0) for a in (centres, sizes, round_off))
    sides = centres - points
    lengths = np.linalg.norm(sides, axis=1)
    sides /= np.where(broken & (lengths > round_off), lengths, np.inf)[:, None]
    # In single precision, round-off alone could put a node on the other side of a jump.
    return Probes(points + round_off[:, None] * sides, sides, sizes, 2 * round_off)


def _check_target(target: object, name: str, shape: tuple[int, ...]) -> None:
    if not isinstance(target, fem.Function):
        raise TypeError(
            f"The target must be a DOLFINx Function, not {type(target).__name__}. Make one with "
            "`fem.Function(space)`."
        )
    if target.ufl_element().is_mixed:
        raise ValueError("The target has a mixed element. Pass one of its parts, `target.sub(i)`.")
    if target.ufl_shape not in (shape, (3,) * len(shape)):
        raise ValueError(
            f"The quantity {name!r} has the shape {shape}, but the Function '{target.name}' has "
            f"{target.ufl_shape}. Give it a space of that shape, or pass one component as "
            "`target.sub(i)`."
        )
