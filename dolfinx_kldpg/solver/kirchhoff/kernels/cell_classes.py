"""Classes of cells that are alike, and the few numbers through which a cell enters the forms."""

import numpy as np

from dolfinx_kldpg.arrays import Floats, Ints, transposed
from dolfinx_kldpg.geometry.vectors import inverse
from dolfinx_kldpg.scheme.reference import curvature_maps
from dolfinx_kldpg.solver.discretization import Discretization

#: Cells are alike if their Jacobians agree to this many bits: 2e-13, which lets the round-off of
#: a regular grid's coordinates pass and is far below anything that a result shows.
_BITS = 42
#: With more classes than this share of the cells, looking factors up costs more than it saves.
_WORTH_SHARING = 0.6


class CellClasses:
    """Classes of cells that are translates of each other, with one material, thickness and support.

    They also agree in any `others`, (cells, k). But for `classes`, each array has a row for each
    class.

    Attributes:
        classes: The class of each of the given cells.
        examples: One cell of each class.
        frames: The directions in which the gradient is given at each vertex, (n, 3, 2, 2).
        scales: |det J|.
        to_moment: From pulled-back second derivatives to −M, (n, 3, 3).
        stiffness: The bending matrix for pulled-back second derivatives, times |det J|, (n, 3, 3).
        metric: The weight of the residual of θ, likewise, (n, 2, 2).
        deflection_mass: The weight of the residual of u.
        z_mass: The weight of ‖z‖², zero in exact equilibrium.
        foundation_modulus: In the orthonormal basis, or `None`.
    """

    def __init__(self, discretization: Discretization, cells: Ints, *others: np.ndarray) -> None:
        structure, norm, triangles = (
            discretization.structure,
            discretization.norm,
            discretization.triangles,
        )
        frames, modulus = discretization.constraints.frames, discretization.modulus
        factors = discretization.thickness.mean_factors
        exponents = np.frexp(np.sqrt(triangles.areas[cells]))[1][:, None]
        keys = [
            np.round(np.ldexp(triangles.jacobians[cells].reshape(-1, 4), _BITS - exponents)),
            exponents,
            structure.material_indices[cells, None],
            factors[cells, None],
            frames[:, 1, 0][triangles.vertices[cells]],
        ]
        keys += others
        if modulus is not None:
            keys.append(modulus[cells] if modulus.shape[1] == 1 else cells[:, None])
        examples, classes = _distinct_rows(np.concatenate(keys, axis=1))
        if len(examples) > _WORTH_SHARING * len(cells):
            examples = classes = np.arange(len(cells))
        examples = cells[examples]
        self.examples: Ints = examples
        self.count: int = len(examples)
        self.classes: Ints = classes

        self.jacobians: Floats = triangles.jacobians[examples]
        self.inverses: Floats = inverse(self.jacobians)
        self.frames: Floats = frames[triangles.vertices[examples]]
        self.foundation_modulus = None if modulus is None else modulus[examples]
        self.scales: Floats = 2 * triangles.areas[examples]
        to_curvature, weight = curvature_maps(self.inverses), self.scales[:, None, None]
        bending = structure.bending_matrices[structure.material_indices[examples]]
        self.to_moment = factors[examples, None, None] * bending @ to_curvature
        self.stiffness: Floats = weight * transposed(to_curvature) @ self.to_moment
        slope_weight = discretization.scheme.gradient * norm.stiffness / norm.length**2
        self.metric: Floats = slope_weight * weight * self.inverses @ transposed(self.inverses)
        self.deflection_mass: Floats = discretization.deflection_weights[examples] * self.scales
        self.z_mass: Floats = norm.z_weight * self.scales


def _distinct_rows(keys: Floats) -> tuple[Ints, Ints]:
    """One example of each distinct row, and for each row the position of its example."""
    rows = np.ascontiguousarray(keys + 0.0).view(f"V{8 * keys.shape[1]}").ravel()
    _, examples, classes = np.unique(rows, return_index=True, return_inverse=True)
    return examples, classes
