"""NGSolve's hybridized HHJ method on real plates, with the adaptive loop of its tutorials.

The estimate is the distance of the moments from their continuous interpolant, after Zienkiewicz and
Zhu. Marked cells are bisected by Netgen. D = 1 and the pressure is 1.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import netgen.meshing
import ngsolve as ng
import numpy as np

from benchmarks.solvers import hhj


def prepare(points, cells, hinged, clamped, columns) -> ng.Mesh:
    """A mesh from triangles, the two ends of each supported edge, and the vertices of columns."""
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.column_stack([points, np.zeros(len(points))]))
    edges = np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)
    keys = [
        np.sort(some, axis=1).astype(np.int64) @ [len(points), 1]
        for some in (edges, hinged, clamped)
    ]
    _, first, counts = np.unique(keys[0], return_index=True, return_counts=True)
    rim = first[counts == 1]
    free = edges[rim[~np.isin(keys[0][rim], np.concatenate(keys[1:]))]]
    for dim, name, rows in (
        (2, "plate", cells),
        (1, "hinged", hinged),
        (1, "clamped", clamped),
        (1, "free", free),
    ):
        if len(rows):
            index = mesh.AddRegion(name, dim=dim)
            mesh.AddElements(dim=dim, index=index, data=rows.astype(np.int32), base=0)
    index = mesh.AddRegion("column", dim=0)
    for vertex in columns:
        mesh.Add(netgen.meshing.Element0D(netgen.meshing.PointId(int(vertex) + 1), index=index))
    return ng.Mesh(mesh)


def solve(mesh: ng.Mesh, nu: float, degree: int, extra_order: int = 0, soil: float = 0):
    """The moments, with the matrix and its factors, which are freed off the clock."""
    broken = ng.HDivDiv(mesh, order=degree, discontinuous=True)
    deflections = ng.H1(mesh, order=degree + 1, dirichlet="hinged|clamped", dirichlet_bbnd="column")
    slopes = ng.NormalFacetFESpace(mesh, order=degree, dirichlet="clamped")
    space = ng.FESpace([broken, deflections, slopes])
    (M, w, slope), (N, v, turn) = space.TnT()
    (cell, edge), (cell_t, edge_t) = hhj.coupling(M, v, turn), hhj.coupling(N, w, slope)
    rules = {
        shape: ng.IntegrationRule(shape, 2 * degree + extra_order) for shape in (ng.TRIG, ng.SEGM)
    }
    a = ng.BilinearForm(space, symmetric=True, condense=True)
    a += (cell + cell_t - compliance(M, N, nu)).Compile() * ng.dx(intrules=rules)
    a += (edge + edge_t).Compile() * ng.dx(element_boundary=True, intrules=rules)
    if soil:
        a += soil * w * v * ng.dx
    u, inverse = solve_condensed(a, v)
    return u.components[0], a, inverse


def solve_condensed(a: ng.BilinearForm, v):
    """The solution under a unit pressure on the test function v, and the factors."""
    f = ng.LinearForm(v * ng.dx).Assemble()
    a.Assemble()
    u = ng.GridFunction(a.space, autoupdate=False)
    inverse = a.mat.Inverse(a.space.FreeDofs(coupling=True), inverse="sparsecholesky")
    f.vec.data += a.harmonic_extension_trans * f.vec
    u.vec.data = inverse * f.vec
    u.vec.data += a.harmonic_extension * u.vec
    u.vec.data += a.inner_solve * f.vec
    return u, inverse


def compliance(M, N, nu: float):
    """C⁻¹M : N."""
    return ((1 + nu) * ng.InnerProduct(M, N) - nu * ng.Trace(M) * ng.Trace(N)) / (1 - nu**2)


def recovery_errors(moments, nu: float, degree: int) -> tuple[np.ndarray, float]:
    """Each cell's squared distance of moments from their interpolant, and their squared norm."""
    mesh = moments.space.mesh
    smooth = ng.GridFunction(ng.MatrixValued(ng.H1(mesh, order=degree), symmetric=True))
    smooth.Set(moments)
    misfit, density = (compliance(M, M, nu).Compile() for M in (moments - smooth, moments))
    errors = ng.Integrate(misfit, mesh, order=2 * degree, element_wise=True).NumPy().copy()
    return errors, ng.Integrate(density, mesh, order=2 * degree)


def estimate(mesh: ng.Mesh, nu: float, degree: int):
    """A function that samples the moments, and their `recovery_errors`."""
    moments = solve(mesh, nu, degree)[0]
    return partial(sample, moments), *recovery_errors(moments, nu, degree)


def steps(mesh: ng.Mesh, estimated: Callable, bulk: float) -> Iterator[dict]:
    """Each step of a function like `estimate`, with the seconds so far, without the caller's."""
    seconds = 0.0
    while True:
        start = time.perf_counter()
        sampled, errors, energy = estimated(mesh)
        seconds += time.perf_counter() - start
        relative = float(np.sqrt(errors.sum() / energy))
        yield {"sample": sampled, "estimate": relative, "cells": mesh.ne, "seconds": seconds}

        start, ranked = time.perf_counter(), np.sort(errors)[::-1]
        least = ranked[np.cumsum(ranked).searchsorted(bulk * ranked.sum())]
        mesh.ngmesh.Elements2D().NumPy()["refine"] = errors >= least
        mesh.Refine(mark_surface_elements=True)
        seconds += time.perf_counter() - start


def sample(moments, points: np.ndarray) -> np.ndarray:
    """The moments (n, 2, 2) at points."""
    return moments(moments.space.mesh(*points.T.copy())).reshape(-1, 2, 2)
