"""Thick plates with known solutions. Unless one says otherwise, D = 1, ν = 0.3, κ = 5/6."""

from typing import NamedTuple

import numpy as np
from plates import WORLD, at_x, at_y, make_mesh, unstructured

import dolfinx_kldpg as kl
from dolfinx_kldpg.analysis.solution import result_of
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.scheme.polynomials import edge_points, edge_rule

NU = 0.3
SQUARE = kl.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])


def shear_stiffness(t):
    return 5 * (1 - NU) / t**2


def solid(t, mass=None):
    return kl.Isotropic(12 * (1 - NU**2) / t**3, NU, t, density=mass and mass / t)


def thick(mesh, material, supports, loads=(), **options):
    return kl.PlateProblem(mesh, material, supports, loads, theory="mindlin", **options)


class State(NamedTuple):
    deflection: np.ndarray
    rotation: np.ndarray
    moment: np.ndarray
    shear: np.ndarray


class Levy:
    """The unit square on hard supports at x = 0 and 1, with one kind of edge at y = 0 and 1.

    θ = ∇v + Curl ψ and w = v − Δv / S, where Δ²v is the pressure sin πx and Δψ = 10 ψ / t².
    """

    load = kl.Pressure(lambda x: np.sin(np.pi * x[0]))

    def __init__(self, t, edge):
        self.t, self.S, self._a = t, shear_stiffness(t), np.full((1, 1), np.pi)
        self.has_layer = edge != "hard"
        self.ends = {
            "clamped": [kl.Clamped(at_y(0, 1))],
            "hard": [kl.SimplySupported(at_y(0, 1))],
            "soft": [kl.SimplySupported(at_y(0, 1), soft=True)],
            "free": [],
        }[edge]
        rows = {"clamped": [0, 1, 2], "hard": [0, 1, 4], "soft": [0, 4, 5], "free": [4, 5, 7]}[edge]
        matrices = self._terms(np.array([0.5]))[..., 0][:, rows].T
        free = np.linalg.solve(matrices[..., 1:], -matrices[..., :1])[..., 0]
        self._amplitudes = np.column_stack([np.ones(len(free)), free])

    def _terms(self, y):
        """w, θ_x, θ_y, M_xx, M_yy, M_xy, Q_x and Q_y of four solutions, without the wave in x."""
        a, zero = self._a, 0 * self._a * y
        b = np.sqrt(a**2 + 10 / self.t**2)

        def even_and_odd(rate):
            up, down = np.exp(rate * (y - 0.5)), np.exp(-rate * (y + 0.5))
            return up + down, up - down

        def of_potential(v):
            laplacian, rate = v[2] - a**2 * v[0], v[3] - a**2 * v[1]
            moments = a**2 * v[0] - NU * v[2], NU * a**2 * v[0] - v[2], -(1 - NU) * a * v[1]
            return [v[0] - laplacian / self.S, a * v[0], v[1], *moments, -a * laplacian, -rate]

        waves, (even, odd) = 2 * even_and_odd(a), even_and_odd(b)
        harmonic = [a**k * waves[k] for k in range(4)]
        biharmonic = [
            y * a**k * waves[(k + 1) % 4] + k * a ** (k - 1.0) * waves[k] for k in range(4)
        ]
        x, y_turn = even / b, a * odd / b**2
        twist = (1 - NU) * np.array([a * x, -a * x, -(odd + a * y_turn) / 2])
        layer = [zero, x, y_turn, *twist, -self.S * x, -self.S * y_turn]
        particular = [1 / a**4 + zero, zero, zero, zero]
        return np.array([*map(of_potential, (particular, harmonic, biharmonic)), layer])

    def __call__(self, points):
        x, y = np.reshape(points, (-1, 2)).T
        waves = np.array([np.sin(self._a * x), np.cos(self._a * x)])[[0, 1, 0, 0, 0, 1, 1, 0]]
        values = np.einsum("nj,jknq,knq->qk", self._amplitudes, self._terms(y - 0.5), waves)
        return State(values[:, 0], values[:, 1:3], values[:, [[3, 5], [5, 4]]], values[:, 6:])

    def problem(self, n, **options):
        mesh, supports = make_mesh(*unstructured(n)), [kl.SimplySupported(at_x(0, 1)), *self.ends]
        return thick(mesh, solid(self.t), supports, self.load, **options)


class ClampedDisc:
    """The unit disc under the pressure r⁴."""

    has_layer = False

    def __init__(self, t):
        self.t = t

    @staticmethod
    def pressure(x):
        return (x[0] ** 2 + x[1] ** 2) ** 2

    def __call__(self, points):
        x = np.reshape(points, (-1, 2))
        r2 = (x**2).sum(axis=1)
        factor = (r2**3 - 1) / 288  # θ is that times x.
        gradient = (
            factor[:, None, None] * np.eye(2)
            + (r2**2 / 48)[:, None, None] * x[:, :, None] * x[:, None]
        )
        trace = np.trace(gradient, axis1=1, axis2=2)[:, None, None]
        w = (r2**4 - 4 * r2 + 3) / 2304 + (1 - r2**3) / 36 / shear_stiffness(self.t)
        moment = -(1 - NU) * gradient - NU * trace * np.eye(2)
        return State(w, factor[:, None] * x, moment, -(r2**2 / 6)[:, None] * x)


def layer_rule(levels):
    """Points and weights on the reference triangle, graded towards its edges by a factor of 3."""
    (s, ds), depths = edge_rule(15), np.append(3.0 ** -np.arange(levels + 1), 0)
    radii = (1 - depths[:-1, None] - np.diff(depths)[:, None] * s).ravel()
    weights = np.outer(radii * np.outer(-np.diff(depths), ds).ravel(), ds).ravel()
    points = 1 / 3 + radii[:, None, None] * (edge_points(s) - 1 / 3)[:, None]
    return points.reshape(-1, 2), np.tile(weights, 3) / 3


def true_errors(solution, exact):
    """The relative errors of the moments, and of the moments and S γ_h in the energy norm."""
    recovery, squares = result_of(solution).recovery, np.zeros((2, 2))
    plate, S = recovery.plate, shear_stiffness(exact.t)
    for cell in np.array_split(np.arange(plate.triangles.count), plate.triangles.count // 40 + 1):
        size = plate.triangles.lengths[cell].max(initial=0)
        points, weights = layer_rule(int(np.log(1 + size / exact.t) / np.log(3)) * exact.has_layer)
        weights = plate.curves.quadrature(cell, points, weights)[1]
        weights = (2 * plate.triangles.areas[cell, None] * weights).ravel()
        true = exact(plate.curves.points(cell, points))
        moment, strain = recovery.fields(("moment", "strain"), cell, points)
        pairs = [
            (true.moment - moment.reshape(-1, 2, 2), true.shear - S * strain.reshape(-1, 2)),
            true[2:],
        ]
        for row, (M, Q) in zip(squares, pairs, strict=True):
            bending = (M**2).sum(axis=(1, 2)) - NU / (1 + NU) * np.einsum("nii->n", M) ** 2
            row += weights @ bending / (1 - NU), weights @ (Q**2).sum(axis=1) / S
    error, size = allreduce(WORLD, squares)
    return np.sqrt(error[0] / size[0]), np.sqrt(error.sum() / size.sum())


class Reference(NamedTuple):
    """A plate, and its values as (quantity, point, value)."""

    problem: object
    values: list


def _unit(outline, t, supports, **shapes):
    return lambda: thick(kl.create_plate(outline, **shapes), solid(t), supports, kl.Pressure(1.0))


def _panel():
    D = np.diag([4400.0, 1150.0, 460.0])
    mesh = kl.create_plate(kl.Polygon([(0, 0), (5, 0), (5, 3), (0, 3)]))
    return thick(
        mesh,
        kl.Anisotropic(D, shear=np.diag([18000, 9000])),
        kl.SimplySupported(),
        kl.Pressure(5.0),
    )


def _raft():
    def square(half):
        return kl.Polygon([(-half, -half), (half, -half), (half, half), (-half, half)])

    material, column = kl.Isotropic(30e6, 0.2, 0.8), kl.PatchLoad(2000.0, square(0.4))
    return thick(kl.create_plate(square(4)), material, kl.Foundation(5e4), column)


MIDDLE, RIM = (0.5, 0.5), kl.Circle((0, 0), 1)
L_SHAPE = kl.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])
#: Two independent methods agree on each of these values.
REFERENCES = {
    "clamped": Reference(
        _unit(SQUARE, 0.1, kl.Clamped()),
        [
            ("deflection", MIDDLE, 1.50462567e-3),
            ("moment_xx", MIDDLE, 0.02319987),
            ("moment_yy", (0.5, 0), -0.04936962),
        ],
    ),
    "hard": Reference(
        _unit(SQUARE, 0.1, kl.SimplySupported()),
        [("deflection", MIDDLE, 4.27284224e-3), ("moment_xx", MIDDLE, 0.04788638)],
    ),
    "soft": Reference(
        _unit(SQUARE, 0.1, kl.SimplySupported(soft=True)),
        [("deflection", MIDDLE, 4.6169067e-3), ("moment_xx", MIDDLE, 0.0509571)],
    ),
    "two free edges": Reference(
        _unit(SQUARE, 0.1, kl.SimplySupported(at_x(0, 1))),
        [
            ("deflection", MIDDLE, 1.34594407e-2),
            ("deflection", (0.5, 0), 1.56001216e-2),
            ("moment_xx", (0.5, 0), 0.12760432),
        ],
    ),
    "cantilever": Reference(
        _unit(SQUARE, 0.1, kl.Clamped(at_x(0))),
        [("deflection", (1, 0.5), 0.13138882), ("moment_xx", (0, 0.5), -0.5369734)],
    ),
    "disc": Reference(_unit(RIM, 0.2, kl.Clamped()), [("deflection", (0, 0), 1.84821429e-2)]),
    "ring": Reference(
        _unit(RIM, 0.1, kl.SimplySupported(RIM), openings={"hole": kl.Circle((0, 0), 0.4)}),
        [("deflection", (0.4, 0), 7.2455308e-2), ("moment_yy", (0.4, 0), 0.28505448)],
    ),
    "timber panel": Reference(
        _panel, [("deflection", (2.5, 1.5), 3.2010042e-3), ("moment_xx", (2.5, 1.5), 4.447444)]
    ),
    "raft": Reference(
        _raft, [("deflection", (0, 0), 1.2168754e-3), ("moment_xx", (0, 0), 432.67859)]
    ),
    "L-shape": Reference(
        _unit(L_SHAPE, 0.1, kl.Clamped()), [("deflection", (-0.5, -0.5), 3.6195943e-3)]
    ),
}
