"""The paper's scheme without the gradient unknown, for FFCx: `ffcx forms/without_gradient.py`.

The unknowns are u, M, û and q̂, and the tests z and Ξ lie in P3 × P4. The test degrees (3, 2) give
the paper's reduced space.

`a` is the form b, `L` the load, and `g` the test inner product. With B, l and G their matrices on a
cell, the cell adds BᵀG⁻¹B and BᵀG⁻¹l to the system. Integrate `ds` over all three edges of every
cell, not over the plate's boundary alone.
"""

import basix.ufl
import ufl

from dolfinx_kldpg import forms as kl

scheme = kl.Scheme(degree=0, gradient=False, test_degrees=(3, 4))

mesh = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
U = ufl.FunctionSpace(mesh, kl.mixed_element(kl.trial_elements(scheme)))
V = ufl.FunctionSpace(mesh, kl.mixed_element(kl.test_elements(scheme)))
f = ufl.Coefficient(ufl.FunctionSpace(mesh, basix.ufl.element("DG", "triangle", 0)))

tests = kl.split_tests(ufl.TestFunction(V))
a = kl.bilinear_form(kl.split_trials(ufl.TrialFunction(U)), tests, ufl.ds(mesh))
L = kl.load_form(f, tests)
g = kl.inner_product(kl.split_tests(ufl.TrialFunction(V)), tests)

forms = [a, L, g]
