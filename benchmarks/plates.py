"""Clamped plates with D = 1, ν = 0 and a known solution.

Their formulas take the module `m` that supplies the functions: NumPy, UFL or NGSolve. So each
solver gets its data in its own fastest form.
"""

import numpy as np


class Wave:
    """The unit square with u = sin²(4πx) sin²(4πy)."""

    loaded, prescribed = True, False
    a = 8 * np.pi

    def pressure(self, m, x, y):
        cx, cy = m.cos(self.a * x), m.cos(self.a * y)
        return self.a**4 * (cx * cy - 0.25 * (cx + cy))

    def moment(self, x, y):
        """M_xx, M_yy and M_xy, along a new last axis."""
        cx, cy = np.cos(self.a * x), np.cos(self.a * y)
        twist = np.sin(self.a * x) * np.sin(self.a * y)
        return -(self.a**2) / 4 * np.stack([cx * (1 - cy), cy * (1 - cx), twist], axis=-1)


class Singular:
    """The paper's re-entrant corner: u = r^(1+α) (cos (α+1)φ + C cos (α−1)φ), without load."""

    loaded, prescribed = False, True
    alpha, C = 0.673583432147380, 1.234587795273723

    def deflection(self, m, x, y):
        a, phi = self.alpha, m.atan2(y, x)
        return self._power(x, y, a + 1) * (m.cos((a + 1) * phi) + self.C * m.cos((a - 1) * phi))

    def slope(self, m, x, y):
        a, C, phi = self.alpha, self.C, m.atan2(y, x)
        along_x = (a + 1 + C) * m.cos(a * phi) + C * a * m.cos((a - 2) * phi)
        along_y = (C - a - 1) * m.sin(a * phi) - C * a * m.sin((a - 2) * phi)
        return self._power(x, y, a) * along_x, self._power(x, y, a) * along_y

    def moment(self, x, y):
        """M_xx, M_yy and M_xy, from u = Re(z^(α+1) + C z̄ z^α)."""
        a, z = self.alpha, x + 1j * y
        power = a * z ** (a - 1)
        mean = 2 * self.C * power.real
        rest = power * (a + 1 + self.C * (a - 1) * z.conj() / z)
        return -np.stack([mean + rest.real, mean - rest.real, -rest.imag], axis=-1)

    @staticmethod
    def _power(x, y, exponent):
        # NGSolve's powers go through a logarithm, which the origin must not reach.
        return (x * x + y * y + 1e-200) ** (exponent / 2)


WAVE, SINGULAR = Wave(), Singular()
