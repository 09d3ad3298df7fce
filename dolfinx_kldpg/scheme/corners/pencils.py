"""Solutions r^α U(φ) of a second-order system on a wedge, by finite elements round its point.

The elements are the chords of the unit circle, and ρ scales them towards the point: the scaled
boundary method. So polynomials in x and y are exact, and so is any resonance with them.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig, null_space, pinv

from dolfinx_kldpg.arrays import Array, Bools, Floats
from dolfinx_kldpg.scheme.corners.conditions import NEGLIGIBLE_AT_RESONANCE, RESONANCE
from dolfinx_kldpg.scheme.corners.stroh import rotation
from dolfinx_kldpg.scheme.polynomials import edge_legendre, edge_rule

#: Chords of up to this angle and of this degree give an isotropic wedge's roots to 1e-7.
_WIDEST, _DEGREE = np.pi / 4, 6

#: A root below this is that of a constant, whose double root splits by the root of round-off.
_LEAST_ROOT = 1e-5

#: The places on each chord at which fluxes are sampled.
_SAMPLES = np.array([0.0, 0.37, 1.0])


class Term(NamedTuple):
    """The factor of r^(α − 1) (log r)^logarithms in the fluxes of k solutions of size one.

    Attributes:
        alpha: α.
        logarithms: 0 or 1.
        angles: Those of the n samples.
        fluxes: In the axes x and y, (chords, samples, components, k).
        reactions: On each ray, in its own axes, (rays, components, k).
    """

    alpha: complex
    logarithms: int
    angles: Floats
    fluxes: Array
    reactions: Array

    @property
    def grows(self) -> bool:
        """Whether the fluxes are unbounded."""
        steep = self.alpha.real < 1 - RESONANCE or self.logarithms > 0
        return bool(steep and np.abs(self.fluxes).max(initial=0) > NEGLIGIBLE_AT_RESONANCE)

    @property
    def turns(self) -> bool:
        """Whether they depend on the direction, other than by jumps across rays."""
        return bool(np.abs(np.diff(self.fluxes, axis=1)).max(initial=0) > NEGLIGIBLE_AT_RESONANCE)


class Pencil:
    """The matrix P(α) whose products with U are the forces along the rays.

    Args:
        angles: The limits of the sectors.
        stiffnesses: From the gradient of the d components, by rows, to their flux in each sector.
        held: Which components are prescribed on each ray, (rays, d). Two components are those of a
            vector along the ray and across it.
        jumps: Which may jump across it, likewise.
    """

    def __init__(
        self, angles: Sequence[float], stiffnesses: Floats, held: Bools, jumps: Bools
    ) -> None:
        d, counts = (
            held.shape[1],
            np.ceil(np.diff(angles) / _WIDEST - RESONANCE).astype(int).clip(1),
        )
        self._sectors, first = np.arange(len(counts)).repeat(counts), np.append(0, counts.cumsum())
        limits = np.interp(np.arange(first[-1] + 1), first, angles)
        self._ends = np.column_stack([np.cos(limits), np.sin(limits)])
        self._stiffnesses = stiffnesses[self._sectors] / np.abs(stiffnesses).max()
        count, rays = first[-1], first[: len(held)]

        # The unknowns are those of the nodes, in their own axes, then the bubbles, then the jumps.
        num_nodes = count + (len(held) == len(angles))
        size = d * (num_nodes + count * (_DEGREE - 1))
        units = np.eye(size + np.count_nonzero(jumps))
        nodes, bubbles = (
            units[: d * num_nodes].reshape(num_nodes, d, -1),
            units[d * num_nodes : size],
        )
        self._on_rays = nodes[rays]
        starts, stops = nodes[:count].copy(), np.roll(nodes, -1, axis=0)[:count]
        ray, component = np.nonzero(jumps)
        starts[rays[ray], component] += units[size:]
        axes = (
            np.array([rotation(angle).T for angle in limits])
            if d == 2
            else np.ones((count + 1, 1, 1))
        )
        at_ends = np.stack([axes[:-1] @ starts, axes[1:] @ stops], axis=1)
        self._dofs = np.hstack([at_ends, bubbles.reshape(count, _DEGREE - 1, d, -1)])
        self._free = ~self._on_rays[held].any(axis=0)

        s, weights = edge_rule(2 * _DEGREE)
        radial, angular, areas = self._gradients(s)
        weighted = (areas[:, None] * weights)[..., None, None] * self._stiffnesses[:, None]
        flat = [
            rows.reshape(-1, len(units))
            for rows in (radial, angular, weighted @ radial, weighted @ angular)
        ]
        mixed = flat[1].T @ flat[2]
        #: The factors of 1, α and α².
        self._terms = flat[1].T @ flat[3], mixed - mixed.T, -flat[0].T @ flat[2]
        #: From a uniform flux in each chord's sector to the forces that it leaves on the rays.
        self._of_fluxes = np.einsum("c,s,csfu->cfu", areas, weights, angular - radial)

    @cached_property
    def roots(self) -> tuple[Array, Array]:
        """Those with a positive real part, and their solutions as columns."""
        free = np.ix_(self._free, self._free)
        lower = -np.linalg.solve(
            self._terms[2][free], np.hstack([term[free] for term in self._terms[:2]])
        )
        size = len(lower)
        alphas, vectors = eig(np.vstack([np.eye(size, 2 * size, size), lower]))
        kept = alphas.real > _LEAST_ROOT
        solutions = np.zeros((len(self._free), np.count_nonzero(kept)), complex)
        solutions[self._free] = vectors[:size, kept]
        return alphas[kept], solutions

    def singular_terms(self) -> list[Term]:
        """The homogeneous solutions whose fluxes are unbounded, or may depend on the direction."""
        alphas, solutions = self.roots
        terms, left = [], (alphas.real < 1 - RESONANCE) & (alphas.imag >= -RESONANCE)
        while left.any():
            alpha = alphas[left][0]
            same = left & (np.abs(alphas - alpha) < RESONANCE)
            shapes, left = solutions[:, same], left & ~same
            if abs(alpha.imag) <= RESONANCE:
                alpha, shapes = alpha.real + 0j, _real_basis(shapes)
            terms.append(self._term(alpha, 0, shapes / np.abs(shapes).max(axis=0)))
        return terms + self._with_logarithm(self._expanded(null_space(self._chain, RESONANCE**1.5)))

    def first_degree(
        self, values: Floats, forces: Floats, fluxes: Floats | None = None
    ) -> list[Term]:
        """The solutions r U₀ + r log r U₁ under k sets of data.

        Args:
            values: The factors of r in the held components, (rays, d, k).
            forces: The uniform forces along the rays, likewise.
            fluxes: For k = 1, a uniform initial flux in each sector.
        """
        known, loads = (
            np.tensordot(self._on_rays, data, ([0, 1], [0, 1])) for data in (values, forces)
        )
        known *= ~self._free[:, None]
        if fluxes is not None:
            loads += np.tensordot(fluxes[self._sectors], self._of_fluxes, 2)[:, None]
        right = (loads - sum(self._terms) @ known)[self._free]
        sizes = np.abs(right).max(axis=0, initial=0)
        used = sizes > RESONANCE * np.abs(np.vstack([known, loads])).max(initial=0) ** (
            fluxes is None
        )
        if not used.any():
            return []
        right, known = right[:, used] / sizes[used], known[:, used] / sizes[used]
        solutions = self._expanded(self._inverse_chain[:, : len(right)] @ right)
        solutions[0] += known
        return self._with_logarithm(solutions)

    @cached_property
    def _chain(self) -> Floats:
        """The conditions on the free unknowns of U₀ and U₁."""
        free = np.ix_(self._free, self._free)
        value, rate = sum(self._terms)[free], (self._terms[1] + 2 * self._terms[2])[free]  # type: ignore[index]
        return np.block([[value, rate], [0 * value, value]])

    @cached_property
    def _inverse_chain(self) -> Floats:
        return pinv(self._chain, rtol=RESONANCE**1.5)

    def _expanded(self, free: Floats) -> Floats:
        """U₀ and U₁, from their free unknowns."""
        both = np.zeros((2, len(self._free), free.shape[1]))
        both[:, self._free] = free.reshape(2, np.count_nonzero(self._free), -1)
        return both

    def _with_logarithm(self, solutions: Floats) -> list[Term]:
        plain, radial = self._term(1, 0, solutions[0]), self._gradients(_SAMPLES)[0]
        fluxes = plain.fluxes + self._stiffnesses[:, None] @ radial @ solutions[1]
        return [self._term(1, 1, solutions[1]), plain._replace(fluxes=fluxes)]

    def _term(self, alpha: complex, logarithms: int, solutions: Array) -> Term:
        radial, angular, _ = self._gradients(_SAMPLES)
        points = self._ends[:-1, None] + _SAMPLES[:, None] * np.diff(self._ends, axis=0)[:, None]
        fluxes = self._stiffnesses[:, None] @ ((alpha * radial + angular) @ solutions)
        fluxes = fluxes * np.linalg.norm(points, axis=2)[..., None, None] ** (1 - alpha)
        matrix = self._terms[0] + alpha * self._terms[1] + alpha**2 * self._terms[2]
        # A sample on a ray stands for its own side of that.
        inner = points + 1e-3 * (points[:, 1:2] - points)
        angles = np.arctan2(inner[..., 1], inner[..., 0]).ravel()
        return Term(complex(alpha), logarithms, angles, fluxes, self._on_rays @ matrix @ solutions)

    def _gradients(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        """The gradient of ρ^α U is α × the first + the second, each (chords, s, 2 d, dofs).

        The third is twice the area of each chord's triangle.
        """
        chords = np.diff(self._ends, axis=0)[:, None]
        points = self._ends[:-1, None] + s[:, None] * chords
        frames = np.stack(np.broadcast_arrays(points, chords), axis=3)
        hats = np.array([[1 - s, s], [0 * s - 1, 0 * s + 1]])
        each = []
        for order, ways in enumerate(np.moveaxis(np.linalg.inv(frames), 2, 0)):
            shapes = np.vstack([hats[order], edge_legendre(_DEGREE - 1, s, order - 1, 1)])
            values = np.einsum("fs,cfdu->csdu", shapes, self._dofs)
            each.append(
                (values[:, :, :, None] * ways[:, :, None, :, None]).reshape(
                    *values.shape[:2], -1, values.shape[3]
                )
            )
        return each[0], each[1], np.linalg.det(frames[:, 0])


def _real_basis(solutions: Array) -> Floats:
    """As many real columns that span the same space."""
    return np.linalg.svd(np.hstack([solutions.real, solutions.imag]), full_matrices=False)[0][
        :, : solutions.shape[1]
    ]
