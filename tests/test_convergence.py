"""Orders of convergence on unstructured meshes, and the estimator's efficiency."""

import numpy as np
import pytest
from plates import UNIT, Waves, distance, make_mesh, square, unstructured

import dolfinx_kldpg as kl


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize("degree", range(5))
def test_every_field_and_the_estimate_converge_at_order_p_plus_one(degree, gradient):
    exact, mesh = Waves(), make_mesh(*unstructured(8 if degree == 0 else 4))
    coarse = exact.problem(mesh, degree=degree, gradient=gradient).refine()
    errors = []
    for solution in (coarse.solve(), coarse.refine().solve()):
        fields = solution.fields
        pairs = [(solution.deflection, exact.u), (fields.M, exact.moment), (fields.u, exact.u)]
        pairs += [(fields.theta, exact.slope)] * gradient
        errors.append([*(distance(*pair, 2 * degree + 6) for pair in pairs), solution.estimate])
        assert (fields.theta is not None) == gradient
        assert 1.0 < solution.estimate / errors[-1][1] < 1.5
    recovered, *orders = np.log2(np.divide(*errors))
    assert orders == pytest.approx([degree + 1] * len(orders), abs=0.15)
    assert degree + 1.9 < recovered < degree + 3.4


@pytest.mark.parametrize("degree", range(5, 11))
def test_high_degrees_reproduce_moments_of_their_degree(degree):
    def along(x):
        return 0.6 * x[0] + 0.8 * x[1]

    n = degree + 2
    rim = kl.Clamped(
        deflection=lambda x: along(x) ** n,
        slope=lambda x: np.outer([0.6, 0.8], n * along(x) ** (n - 1)),
    )
    load = kl.Pressure(lambda x: n * (n - 1) * (n - 2) * (n - 3) * along(x) ** (n - 4))
    mesh = make_mesh(*unstructured(2))
    # u_h cannot be exact, so a long length scale takes its residual out of the norm.
    options = {"degree": degree, "length_scale": 1e4}
    solution = kl.PlateProblem(mesh, UNIT, [rim], [load], **options).solve()
    at = solution.evaluate([(0.7, 0.65)])
    assert solution.relative_estimate < 1e-9
    assert at.deflection == pytest.approx(0.94**n, rel=1e-11)
    assert np.trace(at.moment[0]) == pytest.approx(-1.3 * n * (n - 1) * 0.94 ** (n - 2), rel=1e-9)
    shear = -n * (n - 1) * (n - 2) * 0.94 ** (n - 3) * np.array([0.6, 0.8])
    assert at.shear[0] == pytest.approx(shear, rel=1e-8)


def test_degree_four_gives_the_clamped_square_to_six_digits():
    problem = kl.PlateProblem(square(16), UNIT, [kl.Clamped()], [kl.Pressure(1)], degree=4)
    w = problem.solve().evaluate([(0.5, 0.5)]).deflection
    assert w == pytest.approx(0.00126531908748, rel=1e-6)
