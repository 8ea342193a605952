"""Runs ofdm_receiver with its default method on every standard width, port count and CSI-RS row.

python tools/standard_signals.py [TEXT]    only the signals whose description holds TEXT

Each must give all its bursts, with no warning from the synchroniser and an error under -30 dB at 40 dB SNR,
up to a factor and a delay, on the resource blocks that have pilots. The exit status is 1 if one does not.
Rounding differs between BLAS kernels, so also run it with OPENBLAS_CORETYPE=Haswell.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.phy.ofdm.standard_signals import MOST_ERROR_DB, score, table


def main():
    signals = [text for text in table() if "".join(sys.argv[1:]) in text]
    errors, failures = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for text in signals:
            try:
                error_db, warnings = score(text, Path(folder))
                errors.append(error_db)
                has_passed = error_db < MOST_ERROR_DB and not warnings
                outcome = " ".join([f"{error_db:.1f} dB", *warnings])
            except Exception as error:
                has_passed, outcome = False, repr(error)
            failures += not has_passed
            print(f"{'ok' if has_passed else 'FAILED':6} {text:36} {outcome}", flush=True)
    worst = f"; the worst error is {max(errors):.1f} dB" if errors else ""
    print(f"{len(signals) - failures} of {len(signals)} signals passed{worst}")
    return int(failures > 0 or not signals)


if __name__ == "__main__":
    sys.exit(main())
