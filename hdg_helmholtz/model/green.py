"""The fields of unit sources in free space: of a point, a line, and a ring around an axis.

Each function returns the outgoing solution of -laplace G - k^2 G = delta, or its gradient. Both are 0 at the
source itself.
"""

from typing import Any

import numpy as np

# A ring is a sum of so many pairs of points, and so many more for each radian of its radius, as seen from
# within about that radius and from beyond. That gives 8 digits.
FOR_NEAR, FOR_FAR = (24, 6), (11, 1)
# Within so many of their spacings the sum misses the ring's singularity, which is then added in closed form.
NEAR_RING = 6
POWERS = -3, -1, 1, 3  # Of the distance: the terms that make up that singularity.


def free_field(
    k: Any, x: np.ndarray, source: np.ndarray, radial: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return G and its gradient at (dim, ...) positions, which are broadcast against those of the sources.

    Args:
        radial: In a body of revolution, the coordinate that is the distance from the axis.
    """
    return green(k, x - source) if radial is None else _ring(k, x, source, radial)


def green(k: complex | np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return those of a point, or in 2D of a line. Wavenumbers are broadcast against the offsets."""
    from scipy import special  # Slow to import, and only 2D point sources need it.

    r = np.linalg.norm(offset, axis=0)
    regular = r > 0
    r = np.where(regular, r, 1 / np.abs(k))
    if len(offset) == 3:
        u, slope = _of_point(k, r)
    elif np.any(np.imag(k)):
        u, slope = -0.25j * special.hankel2(0, k * r), 0.25j * k * special.hankel2(1, k * r)
    else:
        kr = np.real(k) * r
        u = -0.25 * (special.y0(kr) + 1j * special.j0(kr))
        slope = k / 4 * (special.y1(kr) + 1j * special.j1(kr))
    return u * regular, offset * (slope / r)


def static_slope(x: np.ndarray, source: np.ndarray, radial: int | None) -> np.ndarray:
    """Return the gradient for k = 0. Its flux out of a surface is minus the share of the source within."""
    if radial is not None:
        return _ring(0, x, source, radial)[1].real
    r = np.linalg.norm(x - source, axis=0)
    return (source - x) / (2 * np.pi * (len(x) - 1) * np.where(r > 0, r, 1) ** len(x))


def _of_point(k: Any, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return G in 3D, and its derivative by the distance."""
    u = np.exp(-1j * k * r) / (4 * np.pi * r)
    return u, -(1j * k + 1 / r) * u


def _ring(k: complex, x: np.ndarray, source: np.ndarray, radial: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean over the points of a ring, by the midpoint rule.

    At the angle phi, the squared distance is R^2 = d^2 + 4 r r_0 s, with s = sin^2(phi / 2) and the distance
    d in the section.
    """
    x, source = np.broadcast_arrays(x, source)
    offset, r, r_0 = x - source, x[radial], source[radial]
    d_squared, span = (offset**2).sum(axis=0), 4 * np.abs(r * r_0)
    regular = d_squared > 0
    d_squared = np.where(regular, d_squared, 1)
    radians = abs(k) * np.minimum(abs(r), abs(r_0)).max(initial=0)
    fewest, per_radian = FOR_FAR if (d_squared > span / 4).all() else FOR_NEAR
    count = fewest + int(per_radian * radians) if span.any() else 1
    sines = np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2

    # These become the means of G, of G' / R, and of s G' / R.
    u, slope, weighted = np.zeros((3, *r.shape), dtype=complex)
    for s in sines:
        R = np.sqrt(d_squared + span * s)
        value, derivative = _of_point(k, R)
        u += value / count
        slope += (share := derivative / (R * count))
        weighted += s * share
    if (near := d_squared < span / 4 * (NEAR_RING * np.pi / count) ** 2).any():
        for mean, missed in zip((u, slope, weighted), _missed(k, d_squared[near], span[near], sines)):
            mean[near] += missed
    gradient = offset * slope
    gradient[radial] += 2 * r_0 * weighted
    return u * regular, gradient * regular


def _missed(k: complex, d_squared: np.ndarray, span: np.ndarray, sines: np.ndarray) -> list[np.ndarray]:
    """Return what the rule misses of those three means, from their lowest odd powers of R."""
    from scipy import special

    farthest = np.sqrt(d_squared + span)
    rest = d_squared / farthest**2
    K, E = special.ellipkm1(rest), special.ellipe(1 - rest)
    exact = (
        E / (farthest * d_squared),
        K / farthest,
        farthest * E,
        farthest**3 * (2 * (1 + rest) * E - rest * K) / 3,
    )
    R = np.sqrt(d_squared + span * sines[:, None])
    of_powers = np.array([2 / np.pi * each - (R**power).mean(axis=0) for each, power in zip(exact, POWERS)])
    in_value, in_slope = np.array([[0, 1, -(k**2) / 2, k**4 / 24], [-1, -(k**2) / 2, k**4 / 8, 0]]) / (
        4 * np.pi
    )
    # s R^n = (R^(n + 2) - d^2 R^n) / span.
    weighted = in_slope[:-1] @ (of_powers[1:] - d_squared * of_powers[:-1]) / span
    return [in_value @ of_powers, in_slope @ of_powers, weighted]
