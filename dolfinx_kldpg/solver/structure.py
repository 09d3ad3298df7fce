"""A placed model, with what only a solve can tell: its contact and its mean materials."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats, Ints
from dolfinx_kldpg.mesh.plate import CELLS, EDGES, POINTS
from dolfinx_kldpg.model.materials import Material
from dolfinx_kldpg.model.parts import PrescribedDeflection, PrescribedSlope, Term
from dolfinx_kldpg.model.placement import PlateModel
from dolfinx_kldpg.model.stiffness import principal_stiffnesses
from dolfinx_kldpg.scheme.reference import TENSOR


class Contact(NamedTuple):
    """Where the supports that only push touch the plate. By default they do everywhere.

    Attributes:
        masks: The vertices, edges or cells that touch, by a support's position and their dimension.
            A rigid edge may touch at single vertices too.
        deflection: On the owned cells, if it is known. Soil lets go where it is negative.
        footprints: For a support of columns, by its position, which of them touch.
    """

    masks: Mapping[tuple[int, int], Bools] = MappingProxyType({})
    deflection: Floats | None = None
    footprints: Mapping[int, Bools] = MappingProxyType({})


#: No support has lifted off.
FULL_CONTACT = Contact()


class Shares(NamedTuple):
    """The share, from 0 to 1, that some supports have in the force traces. Each is (cells, 3).

    Attributes:
        at_vertices: In the concentrated force at each vertex.
        of_forces: In the force along each edge.
        of_moments: In the clamping moment along each edge.
    """

    at_vertices: Floats
    of_forces: Floats
    of_moments: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(PlateModel):
    """What one discretization solves. The model that it extends stays as the user gave it."""

    #: For each material whose thickness or E varies, by position, one with their means.
    mean_materials: Mapping[int, Material]
    contact: Contact
    #: Vertices (cells, 3) that are fixed although no support stands there: see `modes.pins`.
    pins: Bools | None

    @cached_property
    def bending_matrices(self) -> Floats:
        """(materials, 3, 3). Those of the `uniform_materials`."""
        return np.array([material.bending_matrix for material in self.uniform_materials])

    @cached_property
    def shear_matrices(self) -> Floats:
        """(materials, 2, 2), likewise. Only a thick plate is sure to have them."""
        return np.array([material._shear_matrix for material in self.uniform_materials])

    @cached_property
    def stress_matrices(self) -> Floats:
        """From 6 M / t² to the stress on a face of each material, (materials, 3, 3)."""
        return np.array([material._stress_matrix for material in self.materials])

    def on_faces(self, solid: Floats, materials: Ints) -> Floats:
        """The stresses of n materials, given those (n, ..., 2, 2) of solid sections."""
        if (self.stress_matrices == np.eye(3)).all():
            return solid
        components = solid[..., [0, 1, 0], [0, 1, 1]]
        stresses = np.einsum("nij,n...j->n...i", self.stress_matrices[materials], components)
        return stresses[..., TENSOR]

    @property
    def uniform_materials(self) -> list[Material]:
        """The materials, each with the mean of a thickness or an E that varies."""
        return [self.mean_materials.get(i, material) for i, material in enumerate(self.materials)]

    @cached_property
    def mean_rigidities(self) -> Floats:
        """The geometric mean of each material's principal bending stiffnesses."""
        return np.exp([np.log(principal_stiffnesses(D)).mean() for D in self.bending_matrices])

    @cached_property
    def material_borders(self) -> Bools:
        """The edges (cells, 3) between two materials. Its first use is collective."""
        triangles, indices = self.plate.triangles, self.material_indices[:, None].repeat(3, axis=1)
        if len(self.materials) == 1:
            return np.zeros(indices.shape, bool)
        sums = triangles.at_edges.reduce(triangles.edges, indices)[triangles.edges]
        return (sums != 2 * indices) & ~triangles.on_boundary

    def supports_with(self, kind: type[Term], dim: int) -> dict[int, Bools]:
        """The masks of the supports that have a term of one kind there, by their positions.

        Of points and edges that only push, those count that are in contact.
        """
        masks = {}
        for index, (support, mask) in enumerate(self.placed_supports()):
            touching = None if dim == CELLS else self.contact.masks.get((index, dim))
            if (touching is not None or support.dim == dim) and support.value_of(kind) is not None:
                masks[index] = mask if touching is None else touching
        return masks

    def constrained(self, kind: type[Term], dim: int) -> Bools:
        """The vertices or edges (cells, 3) at which any support has a term of one kind."""
        nowhere = np.zeros((self.plate.triangles.count, 3), bool)
        return np.any([nowhere, *self.supports_with(kind, dim).values()], axis=0)

    def positions_of(self, supports: Iterable[object]) -> list[int]:
        """The positions of some supports. An equal one stands for one that is not in the model.

        Raises:
            ValueError: If there is no equal one either.
        """
        positions = []
        for support in supports:
            same = [i for i, known in enumerate(self.supports) if known is support]
            same = same or [i for i, known in enumerate(self.supports) if known == support][:1]
            if not same:
                raise ValueError(
                    f"{support!r} is not a support of this problem. Pass one of its `supports`."
                )
            positions += same
        return positions

    @cached_property
    def fixed_in_tension(self) -> Bools:
        """The vertices (cells, 3) whose support can pull too. Its first use is collective."""
        triangles, unilateral = self.plate.triangles, self.unilateral_supports()
        vertices = np.zeros((triangles.count, 3), bool)
        for dim in (POINTS, EDGES):
            for index, mask in self.supports_with(PrescribedDeflection, dim).items():
                if index not in unilateral:
                    vertices |= mask if dim == POINTS else triangles.ends_of(mask)
        return vertices

    def shares(self, chosen: Collection[int]) -> Shares:
        """The shares of some supports. All that fix one point or edge share equally. Collective."""
        triangles, unilateral = self.plate.triangles, self.unilateral_supports()
        counts = np.zeros((2, 3, triangles.count, 3))  # Of all supports, and of the chosen.
        for index, mask in self.supports_with(PrescribedDeflection, POINTS).items():
            counts[: 1 + (index in chosen), 0] += mask
        for index, mask in self.supports_with(PrescribedDeflection, EDGES).items():
            vertices, counted = triangles.ends_of(mask), counts[: 1 + (index in chosen)]
            # A support that only pushes leaves a vertex to any other, which may have to pull there.
            counted[:, 0] += vertices & ~self.fixed_in_tension if index in unilateral else vertices
            counted[:, 1] += mask
        for index, mask in self.supports_with(PrescribedSlope, EDGES).items():
            counts[: 1 + (index in chosen), 2] += mask
        return Shares(*(counts[1] / np.maximum(counts[0], 1)))


def structure_of(
    model: PlateModel, mean_materials: Mapping[int, Material], contact: Contact, pins: Bools | None
) -> Structure:
    """Extend a model."""
    given = {field.name: getattr(model, field.name) for field in dataclasses.fields(PlateModel)}
    return Structure(**given, mean_materials=mean_materials, contact=contact, pins=pins)
