"""A simply supported disc, from a mesh with 32 chords for a rim.

Under a pressure q, a disc of radius 1 has the deflection and the radial moment

    w = q (1 − r²) ((5 + ν) / (1 + ν) − r²) / (64 D),    M_rr = q (3 + ν) (1 − r²) / 16.

Babuška's paradox: polygons that are simply supported along their sides do not tend to this disc,
however many sides they have. Two hinged sides that meet hold the whole slope at their corner, and
in the limit ν drops out: w(0) = 3 q / (64 D), which for ν = 0.3 is 26% too little.

The solver takes gentle turns in a row for a curve, and puts new vertices onto it, so it finds the
disc with no word from us. With `corner_angle=0` it solves the polygon.

    mpirun -n 2 python demos/disc.py
"""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import create_mesh
from scipy.spatial import Delaunay

import dolfinx_kldpg as kl

comm = MPI.COMM_WORLD
nu = 0.3

# The centre and four rings of 8, 16, 24 and 32 points. Rank 0 hands the mesh to the others.
rings = [k / 4 * np.exp(2j * np.pi * np.arange(8 * k) / (8 * k)) for k in range(1, 5)]
z = np.concatenate([[0], *rings])
points = np.column_stack([z.real, z.imag])
cells = Delaunay(points).simplices.astype(np.int64)
if comm.rank > 0:
    points, cells = points[:0], cells[:0]
triangle = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
mesh = create_mesh(comm, cells, triangle, points)

plate = mesh, kl.Isotropic.from_rigidity(1, nu), [kl.SimplySupported()], [kl.Pressure(1)]
disc = kl.solve_adaptive(kl.PlateProblem(*plate), rtol=3e-3).solution
disc.plot("output/disc.png")

r = np.linspace(0, 0.8, 5)
at = disc.evaluate(np.column_stack([r, 0 * r]))  # On the x axis, M_rr is M_xx.
deflection = (1 - r**2) * ((5 + nu) / (1 + nu) - r**2) / 64
moment = (3 + nu) * (1 - r**2) / 16

# The polygon's corners are very singular: on any mesh of this size it comes out too stiff, and its
# estimate says so.
polygon = kl.PlateProblem(*plate, corner_angle=0).solve()
held = polygon.evaluate([(0, 0)]).deflection[0]

if comm.rank == 0:
    print(f"\n{'r':>4}{'w':>11}{'exact':>11}{'M_rr':>11}{'exact':>11}")
    for radius, *row in zip(r, at.deflection, deflection, at.moment[:, 0, 0], moment, strict=True):
        print(f"{radius:4.1f}" + "".join(f"{value:11.6f}" for value in row))
    print(f"\nAs a polygon: w(0) = {held:.4f}, relative estimate {polygon.relative_estimate:.2f}")

np.testing.assert_allclose(at.deflection, deflection, atol=1e-3 * deflection[0])
np.testing.assert_allclose(at.moment[:, 0, 0], moment, atol=3e-3 * moment[0])
assert held < 0.8 * deflection[0]
