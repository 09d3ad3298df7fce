"""The C0 interior penalty method in DOLFINx, with Cholesky's factorization by MUMPS."""

from petsc4py import PETSc

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from ufl import avg, dot, dS, ds, dx, grad, inner, jump

from benchmarks.error import Moments
from benchmarks.meshes import from_dolfinx, to_dolfinx

NAME = "C0 interior penalty"
DEGREES = range(10, 1, -1)
#: MUMPS's ICNTL(7). It falls back on its own choice for one that it was built without.
ORDERINGS = {"amf": 2, "amd": 0, "pord": 4, "scotch": 3, "metis": 5}
TUNINGS = tuple({"ordering": ordering} for ordering in ORDERINGS)
FAST_KERNELS = ("-O3", "-march=native", "-g0")

prepare = to_dolfinx


def variants(degree):
    # In units of the penalty that the inverse trace inequality proves to be enough.
    return [{"penalty": penalty} for penalty in (1.0, 0.6, 2.0)]


def order(options):
    return options["degree"] - 1


def forms(mesh, plate, degree, penalty):
    space = fem.functionspace(mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    n, x = ufl.FacetNormal(mesh), ufl.SpatialCoordinate(mesh)
    trace_constant = degree * (degree - 1) / 2 * ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
    sigma = 3 * fem.Constant(mesh, float(penalty)) * trace_constant

    def nn(w):
        return dot(grad(grad(w)) * n, n)

    du, dv = jump(grad(u), n), jump(grad(v), n)
    a = inner(grad(grad(u)), grad(grad(v))) * dx
    a += ((avg(sigma) / 2 * du - avg(nn(u))) * dv - du * avg(nn(v))) * dS
    du, dv = dot(grad(u), n), dot(grad(v), n)
    a += ((sigma * dv - nn(v)) * du - nn(u) * dv) * ds
    rule = {"degree": 2 * degree}
    if plate.loaded:
        return space, a, plate.pressure(ufl, x[0], x[1]) * v * dx(**rule)
    slope = dot(ufl.as_vector(plate.slope(ufl, x[0], x[1])), n)
    return space, a, slope * (sigma * dv - nn(v)) * ds(**rule)


def solve(mesh, plate, degree, penalty=1.0, ordering="amf", flags=FAST_KERNELS):
    space, a, L = forms(mesh, plate, degree, penalty)
    jit = {"cffi_extra_compile_args": list(flags)} if flags else {}
    a, L = fem.form([a, L], jit_options=jit)
    mesh.topology.create_connectivity(1, 2)
    edge = fem.locate_dofs_topological(space, 1, dolfinx.mesh.exterior_facet_indices(mesh.topology))
    u = fem.Function(space)
    if plate.prescribed:
        u.interpolate(lambda x: plate.deflection(np, x[0], x[1]))
    bcs = [fem.dirichletbc(u, edge)]

    A = dolfinx.fem.petsc.assemble_matrix(a, bcs=bcs)
    A.assemble()
    A.setOption(PETSc.Mat.Option.SPD, True)
    b = dolfinx.fem.petsc.assemble_vector(L)
    if plate.prescribed:
        dolfinx.fem.petsc.apply_lifting(b, [a], [bcs])
    dolfinx.fem.petsc.set_bc(b, bcs)

    solver = PETSc.KSP().create(mesh.comm)
    solver.setOperators(A)
    solver.setType("preonly")
    solver.setErrorIfNotConverged(True)
    solver.pc.setType("cholesky")
    solver.pc.setFactorSolverType("mumps")
    solver.pc.setFactorSetUpSolverType()
    solver.pc.getFactorMatrix().setMumpsIcntl(7, ORDERINGS[ordering])
    solver.solve(b, u.x.petsc_vec)
    return u, solver


def moments(result):
    u = result[0]
    space = u.function_space
    element, nodal = space.element.basix_element, u.x.array[space.dofmap.list]
    points, cells = from_dolfinx(space.mesh)
    corners = points[cells]
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])[:, None]  # J⁻ᵀ

    def sample(reference):
        second = np.tensordot(nodal, element.tabulate(2, reference)[3:, :, :, 0].T, 1)
        hessian = inverse @ second[..., [[0, 1], [1, 2]]] @ inverse.mT
        return -hessian[..., [0, 1, 0], [0, 1, 1]]

    return Moments(corners, element.degree - 2, sample, len(u.x.array))
