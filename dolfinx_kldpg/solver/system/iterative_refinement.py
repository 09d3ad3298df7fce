"""Iterative refinement with the true residual, and a Krylov method where that stalls."""

from typing import NamedTuple

import numpy as np

from dolfinx_kldpg.arrays import Floats, resized
from dolfinx_kldpg.condensation.compiled import MOST_LANES
from dolfinx_kldpg.dpg.errors import SolverError
from dolfinx_kldpg.parallel.krylov import SearchSpace
from dolfinx_kldpg.parallel.resources import one_blas_thread
from dolfinx_kldpg.solver.solution import DiscreteSolution
from dolfinx_kldpg.solver.system.ksp import RoundOffError
from dolfinx_kldpg.solver.system.operator import FactorizedOperator, State, Vector
from dolfinx_kldpg.solver.system.part_terms import PartState

#: Corrections stop once the next one would change the solution by less than this, in energy.
_TARGET = 1e-12
#: Plain corrections go on while each is below this share of the one before.
_FAST = 0.02
#: Slower ones stop when they are below this share of the solution, or below round-off.
_NEGLIGIBLE = 1e-10
#: Thin cells have more round-off than their size tells. After three cycles, this share will do.
_TOLERABLE = 1e-7
#: A Krylov cycle ends at this gain or a smaller `_needed_gain`, or else at the length that follows,
#: which bounds the memory.
_GAIN, _CYCLE = 1e-4, 25
#: A motion that the factors make too stiff may keep this share of a correction's size. The last
#: corrections are round-off in the smallest cells, but such a motion deflects the whole plate.
_HIDDEN = 1e-3
#: The share of the loads that may be left unbalanced. Sound ones leave 1e-14 to 1e-9.
_IMBALANCE = 1e-6
#: Each cycle should gain several digits. This many allow for one digit each.
_MAX_CYCLES = 12
#: Load cases are solved in batches that fill the lanes of the patches' solves. Each batch reads
#: all cells' factors anew, so it grows until its cells' traces have this many numbers.
BATCH_NUMBERS = 2**23


class RightHandSide(NamedTuple):
    """What is solved for. Each array has a row for each load case.

    Attributes:
        work: That of the loads on the test functions z, (cases, cells, z).
        prescribed: The local dofs that the supports prescribe, and zero elsewhere.
        offset: The state of the parts when all unknowns are zero, if their bases have settled. It
            is the same in all cases.
        round_off: The energy norm of any round-off in `work` that the operator does not expect.
    """

    work: Floats
    prescribed: Floats
    offset: PartState | None = None
    round_off: float = 0.0

    def of_cases(self, cases: slice | list[int]) -> "RightHandSide":
        """Some of the cases."""
        return self._replace(work=self.work[cases], prescribed=self.prescribed[cases])

    def state(self, operator: FactorizedOperator, x: Vector) -> State:
        """The state at a guess of the unknowns. Collective."""
        state = operator.evaluate(x, self.work)
        if self.offset is None or state.of_parts is None:
            return state
        return state._replace(of_parts=PartState(*map(np.add, state.of_parts, self.offset)))


def solve(operator: FactorizedOperator, given: RightHandSide) -> DiscreteSolution:
    """Solve all load cases. Collective."""
    count, solutions, dofmap = len(given.work), [], operator.dofmap
    each = dofmap.layout.size * -(-dofmap.triangles.num_global // operator.comm.size)
    most = MOST_LANES * -(-BATCH_NUMBERS // (MOST_LANES * each))
    with one_blas_thread(operator.comm), np.errstate(over="ignore", invalid="ignore"):
        for cases in np.array_split(np.arange(count), -(-count // most)):
            some = given.of_cases(slice(cases[0], cases[-1] + 1))
            solutions.append(operator.solution(*solve_for_unknowns(operator, some)))
    solution = DiscreteSolution.joined(solutions)
    solution.round_off[:] += given.round_off
    return solution


def solve_for_unknowns(
    operator: FactorizedOperator, given: RightHandSide
) -> tuple[Vector, State, Floats]:
    """The unknowns, their state, and the work with that of a compression added. Collective."""

    def deflection(loads: RightHandSide) -> Floats:
        return operator.solution(*_correct(operator, loads), loads.work).fields.deflection

    def response(work: Floats) -> Floats:
        return deflection(RightHandSide(work, operator.zero().traces, None, given.round_off))

    if (compression := operator.compression) is not None:
        amplified = np.array([compression.deflection(w, response) for w in deflection(given)])
        given = given._replace(
            work=given.work + resized(compression.form.work(amplified), given.work.shape[2])
        )
    return *_correct(operator, given), given.work


def _correct(operator: FactorizedOperator, given: RightHandSide) -> tuple[Vector, State]:
    """Solve, on the factors of the whole matrix if those of the patches are too inexact."""
    try:
        return _balanced(operator, given)
    except RoundOffError:
        if operator.system.is_whole:
            raise
    operator.system.whole()
    return _balanced(operator, given)


def _balanced(operator: FactorizedOperator, given: RightHandSide) -> tuple[Vector, State]:
    """Solve, and check equilibrium: the one error of a solve that η does not show.

    Factors that round-off has made stiff can carry load to the ground, and hide that from the
    corrections.
    """
    x, state = _refine(operator, given)
    if (missing := operator.imbalances(state, given.work).max()) > _IMBALANCE:
        raise _failure(operator, f"its solution leaves {missing:.1e} of the loads unbalanced")
    return x, state


def _refine(operator: FactorizedOperator, given: RightHandSide) -> tuple[Vector, State]:
    """Iterative refinement. With sound factors, the second solve only confirms the first."""
    x = operator.start(given.prescribed)
    x = x.plus(operator.step(given.state(operator, x), first=True))
    state = given.state(operator, x)
    previous = sizes = operator.sizes(state)
    if not np.isfinite(sizes).all():
        raise SolverError("The solution overflows. Check the units of the loads and the material.")
    pending, stalled = sizes > 0, dict[int, Vector]()
    while pending.any():
        better = x.plus(operator.step(state))
        after = given.state(operator, better)
        changes = operator.distances(after, state)
        gains = np.divide(changes, previous, out=np.zeros(len(sizes)), where=pending)
        pending &= ~(gains * changes <= _TARGET * sizes)
        stalled |= {
            case: x.of_cases([case]) for case in np.flatnonzero(pending & ~(gains < _FAST)).tolist()
        }
        pending &= gains < _FAST
        x, state, previous = better, after, changes
    for case, guess in stalled.items():
        for unknowns, row in zip(
            x, _accelerate(operator, given.of_cases([case]), guess), strict=True
        ):
            unknowns[case] = row[0]
    return x, given.state(operator, x) if stalled else state


def _accelerate(operator: FactorizedOperator, given: RightHandSide, x: Vector) -> Vector:
    """Find each correction of one case by a Krylov method, with the factors as the preconditioner.

    Round-off in the matrix acts like springs under the plate. On a slender plate, a stiff region
    or a tiny cell they can outweigh the plate's own stiffness, so that plain corrections crawl or
    diverge. That spoils only a few motions, which a few iterations find.
    """
    operator.system.joined()  # The preconditioner must be linear.
    state, change = given.state(operator, x), np.inf
    for cycle in range(_MAX_CYCLES):
        plain = operator.step(state)
        after = given.state(operator, x.plus(plain))
        size, proposed = operator.sizes(state)[0], operator.distances(after, state)[0]
        round_off = operator.round_off(x, given.work)[0]
        floor = max((_NEGLIGIBLE if cycle < 3 else _TOLERABLE) * size, round_off + given.round_off)
        # A motion that the factors make too stiff hides from `proposed`, and a stalled cycle from
        # `change`. Neither hides from both.
        if max(proposed, change) <= floor or proposed == 0:
            return x.plus(plain)
        gain = _needed_gain(round_off, size)
        x = x.plus(_least_correction(operator, plain, np.zeros_like(given.work), gain))
        before, state = state, given.state(operator, x)
        change = operator.distances(state, before)[0]
    raise _failure(
        operator,
        f"after {_MAX_CYCLES} cycles of corrections the moments still change by "
        f"{max(proposed, change) / size:.1e} of their size",
    )


def _failure(operator: FactorizedOperator, symptom: str) -> SolverError:
    report = f"The linear solver did not converge: {symptom}."
    if not operator.system.direct:
        return SolverError(f"{report} Tighten the solver in petsc_options, or use a direct one.")
    return RoundOffError(
        f"{report} The smallest, thinnest or stiffest cells are beyond double precision: widen "
        "them, or lower the degree."
    )


def _needed_gain(round_off: float, size: float) -> float:
    """The gain after which no motion can hide behind the factors' own round-off.

    With B the rows of the residual, `round_off` is about ε ‖|B| |x|‖. The matrix BᵀB errs by
    ε |B|ᵀ|B|, which stores the energy round_off² / ε in x. Over the true energy, that is how many
    times too stiff the factors may be, and so how much smaller a plain correction may be than the
    error. A beam on edges of 1e-7 m makes it 1e8, since its stiffness grows like 1 / h³.
    """
    stiffening = (round_off / size) ** 2 / np.finfo(float).eps if round_off < size else 0.0
    return 1 / max(1 / _GAIN, stiffening / _HIDDEN)


def _least_correction(
    operator: FactorizedOperator, plain: Vector, no_work: Floats, gain: float
) -> Vector:
    """The correction whose own plain correction would be least, in the energy norm.

    In the Euclidean norm, rigid motions would drown the bending. So each residual is followed by
    its energies in one flat array, and only those count.
    """
    cuts = np.cumsum([unknowns.size for unknowns in plain])

    def with_energies(x: Vector) -> Floats:
        return np.hstack([*x, *operator.evaluate(x, no_work).energies])[0]

    def as_vector(flat: Floats) -> Vector:
        return Vector(*np.hsplit(flat[None], cuts)[:-1])

    def size(flat: Floats) -> float:
        return float(operator.norms([flat[cuts[-1] :]]))

    def propose(residual: Floats) -> tuple[Floats, Floats]:
        image = operator.step(operator.evaluate(as_vector(residual), no_work))
        return residual[: cuts[-1]], -with_energies(image)

    first = with_energies(plain)
    counted, wanted = np.arange(len(first)) >= cuts[-1], gain * size(first)
    space = SearchSpace(operator.comm, lambda _, image: counted * image, _CYCLE)
    for step, (correction, residual) in enumerate(
        space.iterates(np.zeros(cuts[-1]), first, propose)
    ):
        if step == _CYCLE or not size(residual) > wanted:
            return as_vector(correction)
    raise AssertionError("The iterates never end.")
