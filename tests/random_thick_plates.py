"""The `random_plates`, made thick. Run this file to hold the bounds of many against fine solutions.

python tests/random_thick_plates.py [first seed] [last seed]
"""

import sys
import warnings
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from random_plates import random_plate

import dolfinx_kldpg as kl
from dolfinx_kldpg.analysis.solution import result_of
from dolfinx_kldpg.mesh.point_location import locate
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.scheme.polynomials import cell_rule


def random_thick_plate(seed):
    """Half have parts. The thickness is from 1e-4 to 0.3 of the size, and S may be anisotropic."""
    plate, rng = random_plate(seed, parts=bool(seed % 2)), np.random.default_rng([seed, 1])
    size = np.ptp(plate.mesh[0][:, 1])
    t = size * 10 ** (rng.uniform(-1.7, -0.5) if rng.random() < 0.75 else rng.uniform(-4, -1.7))

    def sheared(material):
        D, A = material.bending_matrix, rng.normal(size=(2, 2)) * (rng.random() < 0.4)
        return kl.Anisotropic(D, shear=10 * D[2, 2] / t**2 * (np.eye(2) + A @ A.T))

    def patch(at):
        return kl.Circle(np.ravel(at), size * rng.choice([0.02, 0.08]))

    def spread(part):
        if isinstance(part, kl.PointLoad):
            return kl.Pressure(part.value * 100 / size**2, patch(part.at))
        if isinstance(part, kl.PointSupport | kl.PointSpring):
            return kl.Column(patch(part.at), getattr(part, "stiffness", 1e4 / size**2))
        soft = isinstance(part, kl.SimplySupported) and not part.rotational_stiffness
        return replace(part, soft=True) if soft and rng.random() < 0.5 else part

    supports, regions = list(map(spread, plate.supports)), plate.material
    new = dict(zip(map(id, plate.supports), supports, strict=True))
    goals = [
        kl.ReactionOf(new[id(g.support)]) if isinstance(g, kl.ReactionOf) else g
        for g in plate.goals
    ]
    material = (
        {at: sheared(one) for at, one in regions.items()}
        if isinstance(regions, dict)
        else sheared(regions)
    )
    return plate._replace(
        material=material, supports=supports, loads=list(map(spread, plate.loads)), goals=goals
    )


def energy_distance(coarse, fine):
    """The energy norm of the difference of the moments and of S γ_h, on the finer mesh."""
    (nodes, weights), mine, other = (
        cell_rule(10),
        result_of(fine).recovery,
        result_of(coarse).recovery,
    )
    comm, structure, names = (
        mine.triangles.comm,
        mine.discretization.structure,
        ("moment", "strain"),
    )
    roots = np.zeros((len(structure.materials), 5, 5))
    roots[:, :3, :3] = np.linalg.inv(np.linalg.cholesky(structure.bending_matrices))
    roots[:, 3:, 3:] = np.linalg.cholesky(structure.shear_matrices, upper=True)

    def joined(moment, strain):
        return np.concatenate([moment[..., [0, 1, 0], [0, 1, 1]], strain], axis=-1)

    own = (
        mine.triangles.points(nodes),
        joined(*mine.fields(names, slice(None), nodes)),
        structure.material_indices[:, None].repeat(len(nodes), axis=1),
        2 * mine.triangles.areas[:, None] * weights,
    )
    x, exact, materials, areas = (
        np.concatenate(comm.allgather(a.reshape(-1, *a.shape[2:]))) for a in own
    )
    located, values = locate(other.plate, x), np.zeros_like(exact)
    at = other.fields(names, located.cells, located.reference[:, None])
    np.add.at(values, located.points, joined(*at)[:, 0])
    gaps = allreduce(comm, values) / located.counts[:, None] - exact
    return np.sqrt(areas @ (np.einsum("nab,nb->na", roots[materials], gaps) ** 2).sum(axis=1))


def compare(seed, max_dofs=40_000):
    """For the energy bound and each goal: its name, whether it is guaranteed, and its miss.

    A miss is the error, less the fine solution's own bound, over the bound. Above one it fails.
    """
    plate, rows = random_thick_plate(seed), []
    with warnings.catch_warnings(action="ignore"):
        coarse = plate.problem(theory="mindlin", degree=seed // 2 % 4).solve()
        problem = plate.problem(theory="mindlin", degree=4)
        fine = kl.solve_adaptive(
            problem, coarse.relative_estimate / 30 or 1, max_dofs=max_dofs, verbose=False
        ).solution
        bound, own = (result_of(one).accuracy.error_bound for one in (coarse, fine))
        rows.append(
            (
                "energy",
                bound.guaranteed,
                (energy_distance(coarse, fine) - own.absolute) / (bound.absolute or 1),
            )
        )
        for goal in plate.goals:
            try:
                wide, narrow = coarse.bounds(goal), fine.bounds(goal)
            except ValueError:  # A support that meets another may have no reaction of its own.
                continue
            middle, half = (wide.lower + wide.upper) / 2, (wide.upper - wide.lower) / 2
            gap = max(narrow.lower - middle, middle - narrow.upper)
            rows.append(
                (type(goal).__name__, wide.guaranteed, gap / half if half else np.sign(gap) * 2)
            )
    return rows


if __name__ == "__main__":
    results = {}
    for seed in range(*map(int, sys.argv[1:] or [500])):
        try:
            rows = compare(seed)
        except (ValueError, kl.SolverError) as error:
            print(seed, "is refused:", error, flush=True)
            continue
        for name, guaranteed, miss in rows:
            results.setdefault((name, guaranteed), []).append(miss)
            if miss > 1:
                print(
                    seed,
                    name,
                    "guaranteed" if guaranteed else "estimated",
                    f"misses by {miss:.2f}",
                    flush=True,
                )
    for (name, guaranteed), misses in sorted(results.items()) if MPI.COMM_WORLD.rank == 0 else ():
        print(f"{name}, guaranteed={guaranteed}: {len(misses)}, the worst at {max(misses):.2f}")
