"""The fast kernel of thick plates against their UFL forms, and their bounds on random plates."""

import numpy as np
import pytest
from plates import at_x, at_y, make_mesh, unstructured
from random_thick_plates import compare
from thick_plates import thick

import dolfinx_kldpg as kl

pytestmark = pytest.mark.filterwarnings("ignore:At degree 0", "ignore::dolfinx_kldpg.ModelWarning")


@pytest.mark.parametrize(("degree", "gradient"), [(0, True), (2, True), (1, False)])
def test_the_kernel_solves_the_ufl_forms(degree, gradient):
    D = [[2, 0.3, 0.2], [0.3, 1, -0.1], [0.2, -0.1, 0.4]]
    material = kl.Anisotropic(D, shear=[[300, 40], [40, 90]])
    supports = kl.Clamped(at_x(0)), kl.SimplySupported(at_y(0), soft=True), kl.Foundation(20.0)
    loads = kl.Pressure(lambda x: 1 + x[0]), kl.LineLoad(0.3, at_x(1)), kl.EdgeMoment(0.1, at_y(1))

    def results(assembly):
        options = {"degree": degree, "gradient": gradient, "assembly": assembly}
        solution = thick(make_mesh(*unstructured(3)), material, supports, loads, **options).solve()
        at = solution.evaluate([(0.3, 0.4), (0.9, 0.1)])
        return solution.estimate, at.deflection, at.rotation, at.moment

    for fast, from_forms in zip(results("reference"), results("ufl"), strict=True):
        assert fast == pytest.approx(from_forms, abs=1e-10 * np.abs(fast).max())


@pytest.mark.parametrize("seed", [4, 6, 7])
def test_no_guaranteed_interval_misses_on_random_plates(seed):
    misses = [miss for _, guaranteed, miss in compare(seed, max_dofs=15_000) if guaranteed]
    assert misses
    assert max(misses) < 1
