"""The kernel that takes its matrices from the package's UFL forms, through FFCx's kernels.

The Gram matrix of (Ξ, τ) is singular to round-off on small cells, so the forms are assembled in
the variables of `scheme.reference`. The test function σ = τ − Div Ξ makes that matrix block
diagonal but for the term of div τ. The auxiliary deflection w takes the place of u in b, and turns
that term into the plain residual u − w.

The interior of a cell is w, θ, M and, where a term depends on u itself, u − w up to degree p.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from dolfinx_kldpg.arrays import Bools, Floats, chunks, transposed
from dolfinx_kldpg.condensation.least_squares import GramFactors, LeastSquaresCells
from dolfinx_kldpg.dpg.arguments import compile_integrals
from dolfinx_kldpg.dpg.cell_forms import CellForm, Term
from dolfinx_kldpg.dpg.cell_forms import CellMatrices as Tabulated
from dolfinx_kldpg.dpg.kernels import fast_jit_options
from dolfinx_kldpg.dpg.spaces import ProductSpace
from dolfinx_kldpg.mesh.plate import PlateMesh
from dolfinx_kldpg.parallel.errors import collective_errors
from dolfinx_kldpg.parallel.reductions import global_any
from dolfinx_kldpg.scheme import forms, spaces
from dolfinx_kldpg.scheme.degrees import degree_of, dimension
from dolfinx_kldpg.scheme.polynomials import curved_cell_rule
from dolfinx_kldpg.scheme.reference import RIGID, TENSOR, reference
from dolfinx_kldpg.scheme.spaces import Tests, Trials
from dolfinx_kldpg.solver.data.transfer import broken_function, form_on_plate
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.kernels.dense import CellMatrices, DenseKernel

#: DOLFINx stores a symmetric tensor as xx, xy, yy. These are the places of xx, yy and xy.
_COMPONENTS = np.array([0, 2, 1])
#: A sum below this share of its terms is zero but for round-off.
_CANCELLED = 1e-10


class ExtraTerm(NamedTuple):
    """The user's term: its function of the trials and tests, and the mesh that the user gave."""

    function: Callable[[Trials, Tests], Any]
    domain: Any

    def form(self, test: ufl.Argument, trial: ufl.Argument) -> ufl.Form:
        """Call the function with arguments like these, and check what it returns."""
        # UFL refuses `dx` on two meshes, and the term's coefficients are most likely on the user's.
        arguments = [
            ufl.Argument(ufl.FunctionSpace(self.domain, given.ufl_element()), given.number())
            for given in (test, trial)
        ]
        try:
            term = self.function(*_split(*arguments))
        except ValueError:
            arguments = [test, trial]
            term = self.function(*_split(*arguments))
        example = "as in `lambda trials, tests: -k * trials.u * tests.z * ufl.dx`"
        if not isinstance(term, ufl.Form):
            raise TypeError(
                f"extra_term must return a UFL form, {example}, not {type(term).__name__}."
            )
        try:
            check_form_arity(ufl.algorithms.expand_derivatives(term), term.arguments())
            bilinear = list(term.arguments()) == arguments
        except ArityMismatch:
            bilinear = False
        if not bilinear:
            raise ValueError(
                "extra_term must be linear in the `trials` and in the `tests` that it is given, "
                f"{example}. A term without a trial function is a load: pass it in `loads`."
            )
        if others := {i.integral_type() for i in term.integrals()} - {"cell", "exterior_facet"}:
            raise ValueError(
                "assembly='ufl' condenses cell by cell, so extra_term cannot have integrals of "
                f"type '{min(others)}'. Integrate over `forms.cell_boundaries(mesh)` instead."
            )
        return term


class AssembledForms:
    """The forms on the owned cells, compiled. Creating it is collective; using it is not.

    Attributes:
        gram: The inner product without the term of div τ. Where Ξ or σ has a constant weight, each
            of its orthonormal modes has the same block, and this has only that of the first.
        b: The bilinear form with w in place of u, with the tension but not the foundation.
        foundation: The foundation's term, or `None`.
        extra: The user's term, or `None`.
    """

    def __init__(self, discretization: Discretization, extra_term: ExtraTerm | None) -> None:
        plate, scheme, norm = discretization.plate, discretization.scheme, discretization.norm
        mesh, structure = plate.mesh, discretization.structure
        auxiliary = spaces.broken_element(scheme.test_degrees[1] - 2)
        lowest = elements = spaces.test_elements(scheme)
        if scheme.gradient:
            lowest = lowest._replace(tau=spaces.broken_element(0, 1))
        if not discretization.thickness.means:
            lowest = lowest._replace(Xi=spaces.broken_element(0, 2))
        trial_space, test_space, gram_space = (
            fem.functionspace(mesh, spaces.mixed_element(parts))
            for parts in (spaces.trial_elements(scheme)._replace(u=auxiliary), elements, lowest)
        )
        arguments = ufl.TestFunction(test_space), ufl.TrialFunction(trial_space)
        trials, tests = _split(*arguments)
        v, dv = map(
            spaces.split_tests, (ufl.TrialFunction(gram_space), ufl.TestFunction(gram_space))
        )
        comm, cells = plate.triangles.comm, np.arange(plate.triangles.count)

        bending = structure.bending_matrices[structure.material_indices]
        C = broken_function(plate, bending[:, None] * np.sqrt(0.5))
        # UFL would take the degree of the traces for that of the fields too.
        z_degree, xi_degree = scheme.test_degrees
        dx = ufl.dx(degree=max(scheme.degree + max(z_degree - 2, xi_degree), 2 * xi_degree - 4))
        if discretization.thickness.means:
            dx = ufl.dx
            C = C * at_thickness_points(
                discretization, discretization.thickness.stiffness_factors(cells)
            )
        b = forms.bilinear_form(trials, tests, spaces.cell_boundaries(mesh), C, dx=dx)
        tension = discretization.tension
        size_of_tension: Any = 0
        if tension.series.shape[2]:
            T = broken_function(plate, np.moveaxis(tension.series[:, TENSOR], 3, 1))
            size_of_tension = broken_function(plate, tension.sizes(cells)[:, None] * np.sqrt(0.5))
            # With a degree, this has its own rule, and not that of a thickness.
            degree = degree_of(tension.series.shape[2]) + scheme.degree + z_degree - 1
            b += forms.shear_layer_term(T, trials, tests) * ufl.dx(degree=degree)
        d, D = (fem.Constant(mesh, value) for value in (norm.length, norm.stiffness))
        gram = forms.block_inner_product(v, dv, C, d, D, norm.exact, size_of_tension)
        self.gram, self.b = tabulated(plate, gram), tabulated(plate, b)
        self.num_tests: int = test_space.element.space_dimension
        self.foundation = self.extra = None
        if discretization.modulus is not None:
            k = broken_function(plate, discretization.modulus)
            self.foundation = tabulated(plate, forms.foundation_term(k, trials, tests) * ufl.dx)
        if extra_term is not None:
            with collective_errors(comm):
                term = extra_term.form(*arguments)
            moved = dict(zip(term.arguments(), arguments, strict=True))
            self.extra = tabulated(plate, form_on_plate(plate, term, moved))
            if global_any(comm, [not np.isfinite(m).all() for _, m in self.extra.in_chunks()]):
                raise ValueError("extra_term is not finite. Give its coefficients finite values.")


class EquilibriumRows(NamedTuple):
    """The last rows of `CellMatrices.residual`, and its `load`."""

    residual: Floats
    load: Floats


class FormKernel(DenseKernel):
    """All owned cells, which must be straight."""

    def __init__(self, discretization: Discretization, assembled: AssembledForms) -> None:
        scheme, count = discretization.scheme, discretization.triangles.count
        self.discretization, self.tables = discretization, reference(scheme)
        self._assembled, self.layout = assembled, discretization.dofmap.layout
        low, nw = self.tables.num_fields, self.tables.num_auxiliary
        self._theta = slice(nw, nw + 2 * low * scheme.gradient)
        self._moment = slice(self._theta.stop, self._theta.stop + 3 * low)
        has_u = assembled.foundation is not None or assembled.extra is not None
        self._difference = slice(self._moment.stop, self._moment.stop + low * has_u)
        num_strains = 2 * discretization.formulation.strain_size
        super().__init__(scheme, np.arange(count), self._difference.stop + num_strains)

    def supported_cells(self) -> Bools:
        """The cells on which the user's term resists a translation, as a foundation would."""
        supported = np.zeros(len(self.cells), bool)
        for rows in chunks(len(self.cells), self.num_interior**2):
            forces = self._columns(self._assembled.extra, rows, true_u=True)[:, 0]
            at_vertices = forces[:, self.num_interior + self.layout.vertex[:, 0]]
            force = forces[:, 0] * np.sqrt(0.5) + at_vertices.sum(axis=1)
            supported[rows] = np.abs(force) > _CANCELLED * np.abs(at_vertices).sum(axis=1)
        return supported

    def cell_matrices(self) -> Iterator[tuple[slice, CellMatrices]]:
        size = self._assembled.num_tests * (self.num_interior + self.layout.num_traces)
        for rows in chunks(len(self.cells), size, least=32):
            yield rows, self._matrices(rows)

    def _matrices(self, cells: slice) -> CellMatrices:
        assembled, tables = self._assembled, self.tables
        nz, low, nw = tables.num_z, tables.num_fields, tables.num_auxiliary
        gram, b = assembled.gram.of_cells(self.cells[cells]), self._columns(assembled.b, cells)
        if assembled.foundation is not None:
            b += self._columns(assembled.foundation, cells, true_u=True)
        scales = 2 * self.discretization.triangles.areas[cells, None]
        weights = np.tile(self.discretization.deflection_weights[cells, None], nw)
        first_sigma = nz + 3 * dimension(tables.xi_degree)
        split = gram.shape[1] - 2 * self.scheme.gradient
        xi_gram, sigma_gram = gram[:, nz:split, nz:split], gram[:, split:, split:]
        gains = np.ones((len(b), b.shape[1] - first_sigma, 1))
        if assembled.extra is not None:
            extra = self._columns(assembled.extra, cells, true_u=True)
            b += extra
            self._adapt_norm(extra[:, :nz] / scales[..., None], weights, gains)

        of_z = self._equilibrium_rows(cells, gram[:, :nz, :nz], b)
        roots, identity = np.sqrt(weights * scales), np.eye(b.shape[2])
        difference = np.vstack([identity[self._difference], identity[low:nw]])
        skipped = nw - len(difference)  # Where nothing depends on u, its low part is that of w.
        residual = [
            roots[:, skipped:, None] * difference,
            _by_modes(xi_gram, b[:, nz:first_sigma]),
            gains * _by_modes(sigma_gram, b[:, first_sigma:]),
            of_z.residual,
        ]
        interior_weights = np.zeros((len(b), self.num_interior))
        interior_weights[:, :nw] = roots

        # The first functions Ξ span the moments, and their norm is the energy norm.
        places = (3 * np.arange(low) + _COMPONENTS[:, None]).ravel()
        modes, within = np.divmod(places, split - nz)
        energy = xi_gram[:, within[:, None], within] * (modes[:, None] == modes)
        inverse_root = inverse_factors(energy)
        return CellMatrices(
            residual=np.concatenate(residual, axis=1),
            load=of_z.load,
            equilibrium=b[:, :RIGID].copy(),
            rigid_mass=gram[:, :RIGID, :RIGID] * (not self.discretization.norm.exact),
            moments=inverse_root @ energy @ identity[self._moment][places],
            moments_from_z=np.broadcast_to(0.0, (len(b), 3 * low, of_z.load.shape[1])),
            to_moment=transposed(inverse_root),
            other_fields=self._other_fields(cells, identity),
            interior_weights=interior_weights,
        )

    def _equilibrium_rows(self, cells: slice, gram: Floats, b: Floats) -> EquilibriumRows:
        """Given the Gram matrix of z. A theory may add further terms to b."""
        whiten = inverse_factors(gram[:, RIGID:, RIGID:])
        load = np.pad(whiten, [(0, 0), (0, 0), (RIGID, 0)])
        return EquilibriumRows(whiten @ b[:, RIGID : gram.shape[1]], load)

    def _adapt_norm(self, extra: Floats, weights: Floats, gains: Floats) -> None:
        """Weigh the residuals of u and θ by the forces that the user's term makes of them.

        Otherwise the minimization would draw forces from the term almost for free, and η would not
        show it. The mean coefficient of u z counts like a foundation's modulus. The rest weighs on
        the residuals' parts up to degree p alone, which the exact solution does not have.
        """
        norm, low = self.discretization.norm, self.tables.num_fields
        mean = np.abs(extra[:, 0, :1])
        weights += mean
        weights[:, :low] += np.linalg.norm(extra[..., :low], 2, axis=(1, 2))[:, None] - mean
        if self.scheme.gradient:
            size = np.linalg.norm(extra[..., self._theta], 2, axis=(1, 2))
            gain = size * self.discretization.triangles.diameter * norm.length**2 / norm.stiffness
            gains[:, : 2 * low] = np.sqrt(1 + gain)[:, None, None]

    def _columns(self, form: Tabulated | None, cells: slice, true_u: bool = False) -> Floats:
        """The blocks (cells, tests, interior + traces) of a form, for the kernel's unknowns."""
        assert form is not None
        layout, ni = self.layout, self.num_interior
        blocks, fields = form.of_cells(self.cells[cells]), self._moment.stop
        result = np.empty((*blocks.shape[:2], ni + layout.num_traces))
        result[..., :fields], result[..., fields:ni] = blocks[..., :fields], 0
        if true_u:
            low = self.tables.num_fields
            result[..., self._difference] = blocks[..., :low]
            result[..., low : self._theta.start] = 0
        np.matmul(blocks[..., fields:], self._to_dofs(cells), out=result[..., ni:])
        return result

    def _to_dofs(self, cells: slice) -> Floats:
        """From the kernel's traces to the dofs of the elements of û and q̂, on some cells."""
        layout, signs = self.layout, self.discretization.dofmap.signs[cells]
        traces, dofs = layout.of_thin_plate, np.argsort(self.tables.layout.element_order)
        to_dofs, gradients = (
            np.zeros((len(signs), len(dofs), layout.num_traces)),
            layout.vertex[:, 1:],
        )
        to_dofs[:, dofs, traces] = signs[:, traces]
        frames = self.discretization.vertex_frames(cells)
        to_dofs[:, dofs[gradients][..., None], gradients[:, None]] = frames
        return to_dofs

    def _other_fields(self, cells: slice, identity: Floats) -> Floats:
        tables, layout = self.tables, self.tables.layout
        low, nw, ni = tables.num_fields, tables.num_auxiliary, self.num_interior
        u = identity[:low] + identity[self._difference].reshape(-1, low, len(identity)).sum(axis=0)
        theta = identity[self._theta].reshape(low, -1, len(identity)).swapaxes(0, 1)
        jacobians = self.discretization.triangles.jacobians[cells]
        pull_back = layout.to_reference(jacobians, self.discretization.vertex_frames(cells))
        recovery = tables.deflection_recovery
        fixed = np.vstack([u, *theta, recovery[:, :nw] @ identity[:nw]])
        result = np.tile(fixed, (len(jacobians), 1, 1))
        result[:, -len(recovery) :, ni : ni + layout.num_deflection] = recovery[:, nw:] @ pull_back
        return result


def tabulated(plate: PlateMesh, form: ufl.Form) -> Tabulated:
    """The matrices of a bilinear form on the owned cells. Collective."""
    comm = plate.triangles.comm
    rows, columns = (ProductSpace(comm, [a.ufl_function_space()]) for a in form.arguments())
    compiled = compile_integrals(form.integrals(), jit_options=fast_jit_options())
    return CellForm([Term(0, 0, part) for part in compiled], rows, columns).matrices()


def _split(test: ufl.Argument, trial: ufl.Argument) -> tuple[Trials, Tests]:
    """The trial and test functions by name, with τ = σ + Div Ξ."""
    z, Xi, sigma = spaces.split_tests(test)
    return spaces.split_trials(trial), Tests(z, Xi, None if sigma is None else sigma + ufl.div(Xi))


def inverse_factors(gram: Floats) -> Floats:
    """L⁻¹, where L Lᵀ is each matrix."""
    count, size = gram.shape[:2]
    factors = GramFactors(count, size, gram.dtype)
    factors.factorize(slice(None), np.ascontiguousarray(gram))
    cells = LeastSquaresCells(factors, 0, size)
    cells.condense(slice(None), np.tile(np.eye(size), (count, 1, 1)))
    return cells.remainder


def _by_modes(gram: Floats, rows: Floats) -> Floats:
    """L⁻¹ times the rows, if their Gram matrix L Lᵀ repeats a block along its diagonal."""
    if not rows.size:
        return rows
    modes = rows.reshape(len(rows), -1, gram.shape[1], rows.shape[2])
    return (inverse_factors(gram)[:, None] @ modes).reshape(rows.shape)


def at_thickness_points(discretization: Discretization, values: Floats) -> fem.Function:
    """A `Function` with the values (cells, m) at the points of the thickness's samples."""
    points, weights = curved_cell_rule(max(discretization.scheme.test_degrees))
    element = basix.ufl.quadrature_element("triangle", points=points, weights=weights)
    function = fem.Function(fem.functionspace(discretization.plate.mesh, element))
    function.x.array[function.function_space.dofmap.list[: len(values)]] = values
    return function
