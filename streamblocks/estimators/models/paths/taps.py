"""Delays that all antennas share, with a free gain for each pair of antennas. It needs no geometry."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincinv

from streamblocks.estimators.measurement.delay_grid import DelayGrid
from streamblocks.estimators.measurement.port_groups import Groups
from streamblocks.estimators.models.paths.fitting import (
    ComponentFit,
    ComponentModel,
    Start,
    first_fit,
    noise_peak,
)
from streamblocks.estimators.wideband.sounding import Sounding
from streamblocks.phy.antennas.geometry import phasors_of_turns

_MOST_ATOMS = 192  # in a group; the time to fit grows with their cube
_MOST_ROUNDS = 40
_QUIET_SHARE = 0.25  # of the window, that is taken to hold only noise
_SIDELOBE = 0.5  # over the distance: a bound on a sidelobe's amplitude. A peak below that waits a round
_LEAST_NEW = 0.1  # share of a delay's atom that is taken to lie outside those in the fit
_WAITING = 0.1  # of the highest peak: a lower one beside a tap may only show that the tap has yet to move
_NEAR = 4.0  # resolved delays: so close to a tap there are few places to try, so less evidence will do


class DelayTaps(ComponentModel):
    name = "taps"

    def __init__(self, sounding: Sounding) -> None:
        self.groups = groups = sounding.table(Groups)
        self.sounding = sounding
        self.window, self.band = sounding.window, sounding.band
        self._grid = DelayGrid(groups.subcarriers, self.band, self.window)
        self.resolution = np.array([self._grid.resolution])
        self.used, self.samples = groups.ports < groups.antennas, int(groups.used.sum())
        self.cells = self.window.width / self._grid.resolution
        sizes = np.sum(np.abs(groups.weights) ** 2, axis=-1, keepdims=True)
        self.atom_power = float(sizes.sum() / self.used.sum() / groups.used.shape[1])
        self._matching = groups.weights.conj() / np.sqrt(np.where(sizes > 0, sizes, 1))
        self._turns = groups.subcarriers[:, np.newaxis] / -self.band
        self._rates = 2j * np.pi * (self._turns - self._turns.mean(axis=-1, keepdims=True))
        room = np.min(groups.used.sum(axis=1) / self.used.sum(axis=1))
        self.most = int(min(0.6 * room, _MOST_ATOMS // self.used.shape[1]))

    def hear(self, received: np.ndarray) -> np.ndarray:
        return self.groups.fold(received)

    def atoms(self, places: np.ndarray, dtype: np.dtype) -> np.ndarray:
        waves = phasors_of_turns(places * self._turns, dtype)
        atoms = waves[:, :, np.newaxis] * self.groups.weights.astype(dtype)[:, np.newaxis]
        return atoms.reshape(len(atoms), -1, atoms.shape[-1])

    def slopes(self, places: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        return atoms * self._rates.astype(atoms.dtype)

    def at_antennas(self, places: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return self.groups.by_antenna(gains.reshape(*gains.shape[:2], len(places), -1).mT)

    def overlaps(self, places: np.ndarray) -> np.ndarray:
        overlaps, width = self.sounding.overlaps(places[:, 0]), self.used.shape[1]
        return overlaps if width == 1 else np.kron(overlaps, np.eye(width))

    def search(
        self, heard: np.ndarray, noise_var: float | None, start: Start | None, most: int
    ) -> ComponentFit:
        """Each round adds every clear peak of what is left, and then moves all delays together."""
        fit = first_fit(self, heard, start).refined(3)
        if start and start.still_fits(fit):
            fit.noise_var = noise_var or fit.residual_var
            return fit
        for _ in range(_MOST_ROUNDS):
            power = self._scan(fit)
            fit.noise_var = noise = max(noise_var or self._floor(fit, power), fit.rounding)
            near = noise_peak(fit.gains_each, min(self.cells, 2 * _NEAR))
            fresh = self._peaks(fit, power, fit.bar * noise, near * noise)
            if not len(fresh) or len(kept := fit.worthy_places(near * noise)) >= most:
                break
            grown = fit.at(np.concatenate([kept, fresh[: most - len(kept)]]), noise).refined(1)
            # Each tap has to pay for itself, or two weak ones could take turns for ever.
            if grown.energy + near * noise * (len(grown) - len(fit) + 0.1) > fit.energy:
                fresh = fresh[:0]
                fit = min(fit, grown, key=lambda each: each.energy)
                break
            fit = grown
        fit = fit.pruned(near * noise).refined(1)
        fit.noise_var, fit.is_complete = noise_var or min(noise, fit.residual_var), not len(fresh)
        return fit

    def _scan(self, fit: ComponentFit) -> np.ndarray:
        """The energy that one more tap would explain, at each delay of the grid."""
        matching = self._matching.astype(fit.heard.dtype)
        power = sum(
            self._grid.power(residual[:, np.newaxis] * matching[group], group)
            for group, residual in enumerate(fit.residual)
        )
        # Near a tap, much of a new atom is in the fit already. The first port stands for all.
        known = self._grid.correlate(fit.atoms[0] * matching[0, 0])
        taken = np.sum((known.conj() * (fit.inverse[0].astype(known.dtype) @ known)).real, axis=0)
        return power / np.maximum(1 - taken, _LEAST_NEW)

    def _floor(self, fit: ComponentFit, power: np.ndarray) -> float:
        """The noise variance. Taps that are still missing swell the residual, but not the quiet delays."""
        quiet = np.partition(power, rank := int(_QUIET_SHARE * len(power)))[rank]
        doubt = 1 + 6 / (self.cells * fit.gains_each) ** 0.5
        return min(fit.residual_var, float(doubt * quiet / gammaincinv(fit.gains_each, _QUIET_SHARE)))

    def _peaks(self, fit: ComponentFit, power: np.ndarray, bar: float, near_bar: float) -> np.ndarray:
        """Places (peaks, 1), the highest first."""
        size, width = np.sqrt(np.concatenate([[0.0], power, [0.0]])), self.window.width
        cells = np.flatnonzero((power > near_bar) & (size[1:-1] >= size[:-2]) & (size[1:-1] > size[2:]))
        if not len(cells):
            return fit.places[:0]
        cells = cells[np.argsort(-power[cells])[:_MOST_ATOMS]]
        before, peak, after = size[cells], size[cells + 1], size[cells + 2]
        offsets = (after - before) / (4 * peak - 2 * (before + after))  # of the parabola through those
        delays = (self._grid.delays[cells] + self._grid.spacing * offsets)[:, np.newaxis]
        is_near = (np.abs(delays - fit.places.T) < _NEAR * self._grid.resolution).any(axis=1)
        apart = np.abs((delays - delays.T + width / 2) % width - width / 2) / self._grid.resolution
        # One tap too few shows as a peak on each side of it.
        echoes = peak * (peak > peak[:, np.newaxis]) * np.where(apart < 2, 1, _SIDELOBE / (apart + 1e-9))
        is_due = peak**2 > np.where(is_near, _WAITING * peak[0] ** 2, bar)
        return delays[is_due & (peak**2 > np.vecdot(echoes, echoes))]
