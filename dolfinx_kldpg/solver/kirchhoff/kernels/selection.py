"""Which kernel serves which cells."""

from collections.abc import Callable, Sequence

import numpy as np

from dolfinx_kldpg.arrays import Bools, Ints
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.mesh.triangles import EDGE_ENDS
from dolfinx_kldpg.parallel.errors import format_first_point
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kernels.interface import THIN, CellKernel
from dolfinx_kldpg.solver.kirchhoff.kernels.curved import CurvedKernel
from dolfinx_kldpg.solver.kirchhoff.kernels.from_forms import AssembledForms, ExtraTerm, FormKernel
from dolfinx_kldpg.solver.kirchhoff.kernels.reference import ReferenceKernel
from dolfinx_kldpg.solver.kirchhoff.kernels.thin import ThinKernel

#: The kernels of plain straight cells, of curved or uneven ones, and of very thin ones.
Kinds = Sequence[Callable[[Discretization, Ints], CellKernel]]


def default_kernels(
    discretization: Discretization,
    kernels: Kinds = (ReferenceKernel, CurvedKernel, ThinKernel),
    delicate: Bools | bool = False,
) -> list[CellKernel]:
    """Reference matrices on this rank's plain straight cells, and quadrature on the others.

    The normal equations of `delicate` cells lose as many digits as those of very thin ones.
    """
    curved = discretization.plate.curves.is_curved() | discretization.thickness.uneven
    curved |= discretization.tension.cells
    thin = discretization.triangles.aspect_ratios > THIN
    thin |= delicate
    kinds = list(zip(kernels, (~curved & ~thin, curved & ~thin, thin), strict=True))
    if discretization.matrices.has_parts:
        acted_on = discretization.matrices.cells()
        # Each unknown of a part takes one application of its cells' kernel, so keep that small.
        kinds = [(kind, cells & half) for kind, cells in kinds for half in (acted_on, ~acted_on)]
    return [kind(discretization, np.flatnonzero(cells)) for kind, cells in kinds if cells.any()]


def require_straight(plate: PlateMesh) -> None:
    """Refuse the curved cells that the UFL forms cannot describe. Collective."""
    cells, sides = np.nonzero(plate.curves.edges)
    if spot := format_first_point(
        plate.triangles.comm, plate.triangles.corners[cells, EDGE_ENDS[sides, 0]]
    ):
        raise ValueError(
            f"assembly='ufl' cannot solve curved edges, such as that at {spot}: DOLFINx would map "
            "the polynomials that must stay unmapped there. Use the default assembly, or pass "
            "corner_angle=0 to solve the polygon of the mesh's vertices."
        )


def form_kernels(
    discretization: Discretization,
    extra_term: ExtraTerm | None,
    forms: type[AssembledForms] = AssembledForms,
    kernel: type[FormKernel] = FormKernel,
) -> list[CellKernel]:
    """The UFL forms on all cells of this rank. Collective.

    Raises:
        ValueError: If the user's term is unfit, or it and the supports leave a mechanism.
    """
    assembled = forms(discretization, extra_term)
    kernels = [kernel(discretization, assembled)] if discretization.triangles.count else []
    if extra_term is not None:
        discretization.require_no_mechanism(kernels[0].supported_cells() if kernels else False)
    return list(kernels)
