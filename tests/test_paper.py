"""The paper's schemes against figures from an independent implementation."""

import numpy as np
import pytest
from plates import IDENTITY, Singular, distance, square

import dolfinx_kldpg as kl

SCHEMES = [(True, (3, 4)), (False, (3, 4)), (False, (3, 2))]


def options(gradient, test_degrees):
    return dict(degree=0, gradient=gradient, test_degrees=test_degrees, length_scale=1)


@pytest.mark.parametrize(
    ("scheme", "n", "dofs", "eta", "w"),
    [
        (0, 4, 418, 1.2405989757e-2, 8.6128040820e-4),
        (0, 16, 6658, 3.4298603771e-3, 1.2329646902e-3),
        (1, 4, 354, 1.2384503040e-2, 8.6570990559e-4),
        (1, 16, 5634, 3.4182459214e-3, 1.2334893382e-3),
        (2, 4, 354, 1.2268299316e-2, 8.8836181668e-4),
        (2, 16, 5634, 3.3551223520e-3, 1.2363247903e-3),
    ],
)
def test_the_clamped_square_matches_its_table(scheme, n, dofs, eta, w):
    problem = kl.PlateProblem(
        square(n), IDENTITY, [kl.Clamped()], [kl.Pressure(1)], **options(*SCHEMES[scheme])
    )
    solution = problem.solve()
    assert solution.num_dofs == dofs
    assert solution.estimate == pytest.approx(eta, rel=1e-9)
    assert solution.evaluate([(0.5, 0.5)]).deflection[0] == pytest.approx(w, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("scheme", "etas"),
    [
        (0, [2.54511156, 1.30470109, 0.759878643, 0.461354878, 0.284080753]),
        (1, [2.24202335, 1.15164230, 0.696012627, 0.435634972, 0.273776220]),
        (2, [1.96810734, 1.05051673, 0.656046303, 0.418385006, 0.265880693]),
    ],
)
def test_the_singular_example_matches_its_table(scheme, etas):
    problem = Singular().problem(**options(*SCHEMES[scheme]))
    for level, (dofs, eta) in enumerate(zip([67, 262, 1042, 4162, 16642], etas, strict=True)):
        problem = problem.refine() if level else problem
        solution = problem.solve()
        assert solution.num_dofs == dofs - (scheme > 0) * 2 * 5 * 4**level
        assert solution.estimate == pytest.approx(eta, rel=1e-8)


def errors(exact, solution):
    fields = solution.fields
    pairs = (fields.u, exact.u), (fields.theta, exact.slope), (fields.M, exact.moment)
    return np.array([solution.estimate, *(distance(*pair, quadrature=10) for pair in pairs)])


def rates(exact, coarse, fine):
    return np.log(errors(exact, coarse) / errors(exact, fine)) / np.log(
        fine.num_dofs / coarse.num_dofs
    )


def test_uniform_refinement_is_held_back_by_the_corner():
    exact = Singular()
    coarse = exact.problem(**options(*SCHEMES[0])).refine().refine().refine()
    fine = coarse.refine().solve()
    assert errors(exact, fine)[1:3] == pytest.approx([0.05160, 0.07600], rel=1e-3)
    assert rates(exact, coarse.solve(), fine) == pytest.approx([0.337, 0.5, 0.5, 0.337], abs=0.02)


def test_adaptive_refinement_restores_the_optimal_rate():
    exact, solutions = Singular(), []
    problem = exact.problem(**options(*SCHEMES[0]))
    with pytest.warns(kl.ToleranceWarning):
        kl.solve_adaptive(problem, max_dofs=40_000, verbose=False, callback=solutions.append)
    assert rates(exact, solutions[-5], solutions[-1]) == pytest.approx([0.5] * 4, abs=0.06)
