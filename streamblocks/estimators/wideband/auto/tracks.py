"""What one burst hands to the next: its components' places and angular profiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamblocks.estimators.models.paths.fitting import ComponentFit

_FADE = 1.5  # a burst weaker by more is taken to have had its gain changed
_SAME = 0.5  # of the resolution: a component that moves less is the same one
_FLAT_SHARE = 0.003  # of a remembered profile is spread evenly, so that a direction can come back


@dataclass
class Tracks:
    """residual_var and power are for a burst of unit power, which was divided by `level`."""

    model: str
    places: np.ndarray
    level: float
    residual_var: float
    power: np.ndarray | None

    def expected_noise(self, level: float) -> float:
        """The same as before, but no larger a share of the burst: the noise may have fallen with it."""
        return self.residual_var * min(self.level / level, 1.0) ** 2

    def profiles_for(self, fit: ComponentFit, level: float, power: np.ndarray) -> np.ndarray:
        """`power` (components, directions), filled in for the components that are not new."""
        if self.power is not None and self.model == fit.model.name and self.power.shape[1] == power.shape[1]:
            earlier = nearest(fit.places / fit.model.resolution, self.places / fit.model.resolution)
            kept = self.power[earlier[earlier >= 0]] * min(self.level / level, _FADE) ** 2
            power[earlier >= 0] = kept + _FLAT_SHARE * kept.mean(axis=1, keepdims=True)
        return power


def nearest(places: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """For each of places (components, axes), the number of the earlier one that it continues, or -1."""
    if not len(earlier):
        return np.full(len(places), -1)
    apart = np.abs(places[:, np.newaxis] - earlier).max(axis=-1)
    return np.where(apart.min(axis=1) < _SAME, apart.argmin(axis=1), -1)
