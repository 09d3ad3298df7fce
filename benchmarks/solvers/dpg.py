"""This package, through its public interface. A solve includes the error estimate."""

import numpy as np

import dolfinx_kldpg as kl
from benchmarks.error import Moments
from benchmarks.meshes import from_dolfinx, to_dolfinx

NAME = "DPG"
DEGREES = range(10, -1, -1)
TUNINGS = ({},)

prepare = to_dolfinx


def variants(degree):
    lowest = degree + 3 + degree % 2, degree + 2
    return [
        {"gradient": gradient, "test_degrees": tests}
        for tests in (lowest, None)
        for gradient in (False, True)
    ]


def order(options):
    return options["degree"] + 1


def problem(mesh, plate, **options):
    clamped, loads = kl.Clamped(), []
    if plate.prescribed:
        clamped = kl.Clamped(
            deflection=lambda x: plate.deflection(np, x[0], x[1]),
            slope=lambda x: np.array(plate.slope(np, x[0], x[1])),
        )
    if plate.loaded:
        loads = [kl.Pressure(lambda x: plate.pressure(np, x[0], x[1]))]
    return kl.PlateProblem(mesh, kl.Isotropic.from_rigidity(1, 0), [clamped], loads, **options)


def solve(mesh, plate, **options):
    # The problem is returned too, so that freeing its factors is off the clock as for the peers.
    posed = problem(mesh, plate, **options)
    return posed.solve(), posed


def moments(result):
    solution = result[0]
    space = solution.moment.function_space
    element = space.element.basix_element
    nodal = solution.moment.x.array.reshape(-1, 4)[:, [0, 3, 1]][space.dofmap.list]
    points, cells = from_dolfinx(solution.mesh)

    def sample(reference):
        return element.tabulate(0, reference)[0, :, :, 0] @ nodal

    return Moments(points[cells], element.degree, sample, solution.num_dofs)
