"""The paths of a fit as `gridless` reports them: azimuth, elevation, delay and gain, the strongest first."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamblocks._jit.compilation import kernel
from streamblocks.estimators.fit import Fit
from streamblocks.estimators.models.algebra import squared
from streamblocks.estimators.models.paths.compiled.atoms import wrapped
from streamblocks.estimators.models.paths.compiled.tables import periods_of
from streamblocks.phy.antennas.geometry import Geometry

_AZIMUTH, _ELEVATION, _FREQUENCIES = range(3)  # rows of the directions
_APERTURE, _PERIOD, _FIRST_COORDINATE, _X, _Y, _Z = range(6)  # columns of the axes


class Description:
    def __init__(self, geometry: Geometry) -> None:
        by_axis = [geometry.aperture, periods_of(geometry), geometry.coordinates[0], *geometry.lift[:, :-1]]
        self._axes, self._rest = np.column_stack(by_axis), tuple(geometry.lift[:, -1].tolist())
        self._polarisations, self._wave_size = geometry.polarisations, geometry.lines[0].size ** -0.5
        self._is_lattice = geometry.is_periodic

    def of(self, fit: Fit, scale: float) -> dict[str, Any]:
        """The details of a fit by `Paths`, as `Gridless` lists them."""
        angles, unsorted = (fit.angles, fit.gains) if fit.gains is not None else self._of_parts(fit)
        found, gains = _in_user_terms(angles, unsorted, scale * self._wave_size, self._axes, self._rest)
        if self._polarisations > 1:
            gains = gains.reshape(len(gains), len(unsorted), self._polarisations)
        details = {"azimuth": found[_AZIMUTH], "elevation": found[_ELEVATION], "gains": gains}
        if self._is_lattice:
            details["angles"] = found[_FREQUENCIES] if len(self._axes) == 1 else found[_FREQUENCIES:].T
        if fit.delays is not None:
            strength = np.abs(unsorted.T.reshape(len(gains), gains.size // max(len(gains), 1))) ** 2
            details["delays"] = fit.delays[np.argsort(-strength.sum(axis=1), kind="stable")]
        return details

    def _of_parts(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """For a burst that was taken apart, or silent: each path belongs to one column."""
        angles, gains = [np.empty((0, len(self._axes)))], [np.empty((fit.channel.shape[-2], 0), complex)]
        for column, part in (fit.parts or {}).items():
            assert part.angles is not None and part.gains is not None
            angles.append(part.angles)
            gains.append(np.equal.outer(range(len(fit.channel)), [column]) * part.gains)
        return np.concatenate(angles), np.ascontiguousarray(np.concatenate(gains, axis=1))


@kernel
def _in_user_terms(
    angles: np.ndarray, gains: np.ndarray, scale: float, axes: np.ndarray, rest: tuple[float, float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Strongest first: (2 + axes, paths) directions, and gains at antenna 0 (paths, columns x polarisations).

    `axes` has a row for each: its aperture, its period in beams, the coordinate of antenna 0 and its column
    of the geometry's `lift`, whose last column is `rest`.
    """
    paths, columns = len(angles), len(gains)
    polarisations = gains.shape[1] // max(paths, 1)
    power, found = np.empty(paths), np.empty((_FREQUENCIES + len(axes), paths))
    scaled = np.empty((paths, columns * max(polarisations, 1)), np.complex128)
    for k in range(paths):
        power[k] = 0.0
        for m in range(columns):
            for p in range(polarisations):
                power[k] += squared(gains[m, k * polarisations + p])
    for k in range(paths):
        rank = 0
        for other in range(paths):
            rank += power[other] > power[k] or (power[other] == power[k] and other < k)
        x = y = z = phase = 0.0
        for axis in range(len(axes)):
            found[_FREQUENCIES + axis, rank] = f = (
                wrapped(angles[k, axis], axes[axis, _PERIOD]) / axes[axis, _APERTURE]
            )
            phase += 2 * math.pi * f * axes[axis, _FIRST_COORDINATE]
            x, y, z = x + axes[axis, _X] * f, y + axes[axis, _Y] * f, z + axes[axis, _Z] * f
        unseen, (rest_x, rest_y, rest_z) = math.sqrt(max(1 - x * x - y * y - z * z, 0.0)), rest
        x, y, z = x + rest_x * unseen, y + rest_y * unseen, z + rest_z * unseen
        found[_AZIMUTH, rank], found[_ELEVATION, rank] = (
            math.atan2(y, x),
            math.atan2(z, math.sqrt(x * x + y * y)),
        )
        turn = complex(math.cos(phase), math.sin(phase)) * scale
        for m in range(columns):
            for p in range(polarisations):
                scaled[rank, m * polarisations + p] = gains[m, k * polarisations + p] * turn
    return found, scaled
