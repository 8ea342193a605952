"""The SNR of the data, for blocks that let it change while they run."""

from streamblocks._checks import finite_number


class LiveSnr:
    _max_snr_db: float  # either way; it depends on the precision in which the block computes

    @property
    def snr_db(self) -> float:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float) -> None:
        self._snr_db = finite_number("snr_db", value, -self._max_snr_db, self._max_snr_db)
