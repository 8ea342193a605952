"""How to switch off each mechanism of `auto`, and the case of auto_cases.py in which it matters most."""

from typing import NamedTuple
from unittest import mock


class Mechanism(NamedTuple):
    """`target`, under streamblocks.estimators, is replaced by `instead`."""

    target: str
    instead: object
    case: str
    mode: str = "memory"

    def switched_off(self):
        return mock.patch(f"streamblocks.estimators.{self.target}", self.instead)


def nothing(*arguments, **options):
    return None


def always(*arguments):
    return True


def untracked(lines, burst, angles, misfit, noise, tracks):
    from streamblocks.estimators.models.paths.compiled.angle_tracking import Tracked

    return Tracked(tracks, angles, 1.0, 0.0)


FLAT_PATHS = "models.paths.compiled.model"
MECHANISMS = {
    "Beam model": Mechanism("models.beams.Beams.fit", nothing, "flat: 16 beams"),
    "Cluster model": Mechanism("models.profile.clusters.Clusters.fit", nothing, "flat: new clusters"),
    "Restarts of the path search": Mechanism(
        f"{FLAT_PATHS}.FlatPaths._is_doubtful", nothing, "flat: fading 0.002, 16 pilots", "no memory"
    ),
    "Columns apart or together": Mechanism(
        "auto.columns.ColumnGrouping.explain",
        lambda self, burst: self.models.explain(burst),
        "flat: unrelated columns",
    ),
    "Angular profile of each tap": Mechanism(
        "models.paths.model.tap_profiles", nothing, "wideband: SRS, 0 dB"
    ),
    "Angular spread around paths": Mechanism(
        "models.profile.angular_spread.add_angular_spread", nothing, "wideband: clusters"
    ),
    "Model averaging": Mechanism(
        "auto.selection.averaged", lambda burst, fits, best: best, "flat: 4 x 4, 3 paths"
    ),
    "Back-off of losing models": Mechanism("backoff.Backoff.due", always, "flat: fixed clusters"),
    "Noise weights": Mechanism(
        "auto.noise_weights.NoiseWeights.update", nothing, "wideband: a noisy antenna"
    ),
    "Test of the residual": Mechanism(
        "auto.residual.ResidualTest.allow_for", nothing, "flat: gains new in each burst"
    ),
    "Warm start of paths": Mechanism(
        f"{FLAT_PATHS}.FlatPaths.learn", nothing, "flat: fading 0.01, 16 pilots"
    ),
    "Warm start of taps": Mechanism(
        "models.paths.model.ComponentModel._warm_start", nothing, "wideband: walking, 20 dB"
    ),
    "Angle tracking": Mechanism(f"{FLAT_PATHS}.track", untracked, "flat: fading 0.1, 32 pilots"),
    "Repetition as a bound on the noise": Mechanism(
        "auto.repetition.Repetition.mark", nothing, "flat: orthogonal pilots, still"
    ),
    "Learned angular profile": Mechanism(
        "models.profile.learned.Learned.learn", nothing, "flat: fixed clusters"
    ),
    "Kept Wiener filter": Mechanism(
        "models.delay_profile._fit_with_memory", nothing, "wideband: LTE ports, 60 taps"
    ),
    "Filter in time": Mechanism("auto.time_filter.TimeFilter.apply", nothing, "flat: still, 3 paths, 10 dB"),
    "Kalman filter across a cycle": Mechanism(
        "auto.combining.CycleCombiner._track", nothing, "flat: measured distributed, a cycle of 8"
    ),
    "Stitching of hops": Mechanism("auto.hops.Stitcher.apply", nothing, "wideband: hopping pilots"),
    "Self-calibration": Mechanism(
        "auto.calibration.Calibration.learn", lambda *arguments: 0.0, "flat: ray-traced, gains off"
    ),
    "Change test": Mechanism(
        "change.ChangeTest.has_changed", lambda *arguments: False, "flat: gains that change once"
    ),
}
