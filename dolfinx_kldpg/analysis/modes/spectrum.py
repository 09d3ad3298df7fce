"""The least eigenvalues on one mesh, with their modes and estimates of their errors."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Bools, Floats
from dolfinx_kldpg.parallel.reductions import allreduce
from dolfinx_kldpg.parallel.resources import one_blas_thread
from dolfinx_kldpg.results.errors.estimate import Estimate, estimate_error
from dolfinx_kldpg.results.errors.second_order import eigenvalue_safety, quadrature_indicators
from dolfinx_kldpg.results.singular.catalogue import SingularPoints
from dolfinx_kldpg.solver.data.cell_forms import CellForm
from dolfinx_kldpg.solver.data.tension import constant_series
from dolfinx_kldpg.solver.discretization import Discretization
from dolfinx_kldpg.solver.forces.applied import Applied, Forces
from dolfinx_kldpg.solver.modes.eigenpairs import least_eigenpairs
from dolfinx_kldpg.solver.modes.mass import Inertia
from dolfinx_kldpg.solver.modes.pins import Pins
from dolfinx_kldpg.solver.modes.response import Response
from dolfinx_kldpg.solver.physics.membrane import Membrane, SecondOrder
from dolfinx_kldpg.solver.record import Record, record_of
from dolfinx_kldpg.solver.system.operator import FactorizedOperator

#: A cell resolves a wave if its length times the wavenumber is at most the degree plus this.
_RESOLVED = 2


class Mode(NamedTuple):
    """A mode as the static solution under its mode inertia or membrane force."""

    record: Record
    singular: SingularPoints
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The least eigenvalues, and after them any others that lie close behind.

    Attributes:
        count: How many were asked for.
        values: All of them, in ascending order.
        modes: Their modes, orthonormal in the mass or the membrane force.
        indicators: Each owned cell's share of each relative error, (values, cells).
        errors: The sums of those over the plate.
        unresolved: Gives the cells that are too large to show a mode with a given eigenvalue.
    """

    count: int
    values: Floats
    modes: list[Mode]
    indicators: Floats
    errors: Floats
    unresolved: Callable[[float], Bools]

    def worst(self, discretization: Discretization) -> tuple[float, Floats]:
        """The largest error of those asked for, and indicators that add up to it. Collective.

        A later eigenvalue counts by as much as its error could put it before the last of those.
        """
        last, errors = self.values[self.count - 1], self.errors.copy()
        errors[self.count :] -= 1 - last / self.values[self.count :]
        weights = np.divide(errors, self.errors, out=np.zeros_like(errors), where=errors > 0)
        indicators = (weights[:, None] * self.indicators).max(axis=0)
        total = float(allreduce(discretization.triangles.comm, indicators.sum()))
        return float(errors.max()), indicators * (errors.max() / total if total else 0)


def vibration_spectrum(
    pins: Pins, inertia: Inertia, count: int, options: Mapping[str, Any], amplification: float
) -> Spectrum:
    """The squares of the angular frequencies. Collective.

    Args:
        pins: The plate.
        inertia: Its masses.
        count: How many to find.
        options: Those for PETSc.
        amplification: Of errors by a compression: see `stability`.
    """
    free = pins.free

    def unresolved(value: float) -> Bools:
        stiffness = np.maximum(value * inertia.per_area - free.mean_modulus, 0)
        squares = np.sqrt(stiffness / free.rigidities) + stiffness * free.shear_compliances
        return _too_large(free, np.sqrt(squares))

    values, modes = _solve(pins, inertia.form, count, options, inertia.forces, inertia.form)
    safety = amplification * eigenvalue_safety(free.scheme.degree)
    indicators = _indicators(values, modes, membrane_of(free), np.ones_like(values), safety)
    errors = allreduce(free.triangles.comm, indicators.sum(axis=1))
    return Spectrum(count, values, modes, indicators, errors, unresolved)


def buckling_spectrum(
    discretization: Discretization, force: Membrane | None, count: int, options: Mapping[str, Any]
) -> Spectrum:
    """The least positive factors of a force that buckle a plate with no mechanism. Collective.

    Without a force, they are the factors of the compression in the plate's own membrane force, as
    the rest of that stays.
    """
    membrane = force or membrane_of(discretization)
    assert membrane is not None

    def unresolved(value: float) -> Bools:
        squares = value * membrane.peak_compression / discretization.rigidities
        return _too_large(discretization, np.sqrt(squares))

    form = membrane.form if force else membrane.compression_form
    series = membrane.series if force else -constant_series(membrane.compression)
    values, modes = _solve(
        Pins(discretization), form, count, options, lambda w: [membrane.shear(series, w)], None
    )
    factors = values if force else np.ones_like(values)
    safety = eigenvalue_safety(discretization.scheme.degree)
    indicators = _indicators(values, modes, membrane, factors, safety)
    errors = allreduce(discretization.triangles.comm, indicators.sum(axis=1))
    return Spectrum(count, values, modes, indicators, errors, unresolved)


def membrane_of(discretization: Discretization) -> Membrane | None:
    """The plate's own membrane force."""
    physics = discretization.find(SecondOrder)
    return None if physics is None else physics.membrane


def _solve(
    pins: Pins,
    form: CellForm,
    count: int,
    options: Mapping[str, Any],
    loads: Callable[[Floats], Iterable[Applied]],
    mass: CellForm | None,
) -> tuple[Floats, list[Mode]]:
    """The eigenpairs of a form, whose `loads` on some deflections are given as forces too."""
    pinned, free = pins.pinned, pins.free
    operator = FactorizedOperator(pinned, pinned.formulation.kernels(pinned), options)
    if mass is None:  # The compression is the eigenproblem's load.
        operator.compression = None
    try:
        with one_blas_thread(form.comm):
            response = Response(operator, pins, form)
            values, shapes = least_eigenpairs(response, count, mass)
            solution = response.solution(shapes)
    finally:
        operator.system.destroy()
    records, modes = record_of(free, solution, Forces(loads(shapes.causes)), shapes.work), []
    for index, value in enumerate(values):
        record = records[index]
        singular = SingularPoints(free, record.forces)
        estimate = estimate_error(free, record, singular)
        modes.append(Mode(record, singular, estimate if value else estimate._replace(relative=0.0)))
    return values, modes


def _indicators(
    values: Floats,
    modes: list[Mode],
    membrane: Membrane | None,
    factors: Floats,
    safety: float,
) -> Floats:
    """Of the relative errors, under factors of a membrane force. `safety` multiplies η²."""
    indicators = np.array([safety * mode.estimate.squared_indicators for mode in modes])
    if membrane is not None and membrane.varies:
        for row, mode, factor in zip(indicators, modes, factors, strict=True):
            row += factor * quadrature_indicators(membrane, mode.record.solution.fields.deflection)
    return indicators / np.where(values > 0, values, np.inf)[:, None]


def _too_large(discretization: Discretization, wavenumbers: Floats) -> Bools:
    sizes = discretization.triangles.lengths.max(axis=1)
    return wavenumbers * sizes > discretization.scheme.degree + _RESOLVED
