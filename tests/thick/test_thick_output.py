"""A thick plate's rotation and shear reach every kind of result."""

import meshio
import numpy as np
import pytest
from dolfinx import fem
from plates import at_x, distance, grid, make_mesh
from thick_plates import thick

import dolfinx_kldpg as kl


def rotation(x):
    return np.array([(1 - (1 - x[0]) ** 3) / 6, 0 * x[0]])


@pytest.fixture(scope="module")
def cantilever():
    material = kl.Isotropic.from_rigidity(1, 0, shear=4.0)
    mesh, clamp = make_mesh(*grid(2, 2)), kl.Clamped(at_x(0))
    return thick(mesh, material, clamp, kl.Pressure(1.0), degree=3).solve()


def test_functions(cantilever):
    assert distance(cantilever.rotation, rotation) < 1e-9
    assert distance(cantilever.slope, lambda x: rotation(x) + np.outer((1, 0), 1 - x[0]) / 4) < 1e-9
    assert distance(cantilever.shear, lambda x: np.array([1 - x[0], 0 * x[0]])) < 1e-8
    target = fem.Function(fem.functionspace(cantilever.mesh, ("Lagrange", 3, (2,))))
    cantilever.interpolate(target, "rotation")
    assert distance(target, rotation) < 1e-9


def test_extremes_and_envelopes(cantilever):
    assert cantilever.extremes("rotation_x").max == pytest.approx(1 / 6)
    design = kl.envelope({"down": cantilever, "up": -2 * cantilever})
    found, at = design.extremes("rotation_x"), design.evaluate([(0.5, 0.3)], "shear_x")
    assert (found.min, found.max, *at.min, *at.max) == pytest.approx((-1 / 3, 1 / 6, -1, 0.5))


def test_files_and_pictures(cantilever, shared_tmp_path):
    design = kl.envelope({"down": cantilever, "up": -2 * cantilever})
    cantilever.write(shared_tmp_path / "plate.vtu")
    design.write(shared_tmp_path / "design.vtu")
    written = meshio.read(shared_tmp_path / "plate.vtu")
    expected = rotation(written.points.T).T
    assert written.point_data["rotation"][:, :2] == pytest.approx(expected, abs=1e-9)
    assert "max_rotation_x" in meshio.read(shared_tmp_path / "design.vtu").point_data
    for result, side in ((cantilever, ()), (design, ("max",))):
        result.plot(shared_tmp_path / "rotation.png", "rotation_x", *side)
    assert (shared_tmp_path / "rotation.png").stat().st_size > 0
