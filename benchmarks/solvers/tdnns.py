"""NGSolve's hybridized TDNNS method for thick plates, in the adaptive loop of `hhj_adaptive`.

The moments and rotations have the given degree, and the deflection one more. The estimate is the
distance of the moments and of the shear from continuous interpolants. D = 1 and the pressure is 1.
"""

from functools import partial

import ngsolve as ng
import numpy as np

from benchmarks.solvers import hhj_adaptive
from benchmarks.solvers.hhj_adaptive import compliance


def solve(mesh: ng.Mesh, nu: float, S: float, degree: int):
    """The moments and the shear forces."""
    held = "hinged|clamped"
    space = ng.FESpace(
        [
            ng.HDivDiv(mesh, order=degree, discontinuous=True),
            ng.H1(mesh, order=degree + 1, dirichlet=held),
            ng.HCurl(mesh, order=degree, dirichlet=held),
            ng.NormalFacetFESpace(mesh, order=degree, dirichlet="clamped"),
        ]
    )
    (M, w, theta, turn), (N, v, phi, twirl) = space.TnT()
    n, t = ng.specialcf.normal(2), ng.specialcf.tangential(2)

    def on_edges(M, rotation, across):
        return (M * n) * t * (rotation * t) + (M * n) * n * (across * n)

    cell = ng.div(M) * phi + ng.div(N) * theta - compliance(M, N, nu)
    cell += S * (ng.grad(w) - theta) * (ng.grad(v) - phi)
    edge = on_edges(M, phi, twirl) + on_edges(N, theta, turn)
    rules = {shape: ng.IntegrationRule(shape, 2 * degree) for shape in (ng.TRIG, ng.SEGM)}
    a = ng.BilinearForm(space, symmetric=True, condense=True)
    a += cell.Compile() * ng.dx(intrules=rules)
    a += (-edge).Compile() * ng.dx(element_boundary=True, intrules=rules)
    moments, w, theta, _ = hhj_adaptive.solve_condensed(a, v)[0].components
    return moments, S * (ng.grad(w) - theta)


def estimate(mesh: ng.Mesh, nu: float, S: float, degree: int):
    """The fields, each cell's squared error and the squared norm of the solution."""
    moments, shear = solve(mesh, nu, S, degree)
    errors, energy = hhj_adaptive.recovery_errors(moments, nu, degree)
    smooth = ng.GridFunction(ng.HDiv(mesh, order=degree, dirichlet="free"))
    smooth.Set(shear)
    misfit = ((shear - smooth) ** 2 / S).Compile()
    errors += ng.Integrate(misfit, mesh, order=2 * degree, element_wise=True).NumPy()
    return partial(sample, moments, shear), errors, energy


def sample(moments, shear, points: np.ndarray) -> np.ndarray:
    """M_xx, M_xy, M_yx, M_yy, Q_x and Q_y at points, (n, 6)."""
    located = moments.space.mesh(*points.T.copy())
    return np.hstack([moments(located), shear(located)])
