"""Warns of ports, symbols and band edges on which the described pilots are not received.

Where pilots are sent, the product z = y[k + d] conj(y[k]) of two equal ones on nearby subcarriers is about
the channel's power, in every burst. Over noise or data its phase is random, and sums of it stay small.
"""

import numpy as np

from streamblocks.phy.ofdm.receiver.bursts import TOLERANCE, PilotLayout, signatures
from streamblocks.phy.receiver.samples import power

_FEWEST_BURSTS, _MOST_BURSTS = 6, 16  # whose products are summed
_NARROW_EDGE = 24  # subcarriers: two resource blocks
_WIDE_EDGE = 0.1  # of the band, on each side
_WEAKEST_PORT = 1e-3  # of the strongest port's power; less is crosstalk in the sender

# At a high SNR each pair is judged by |sum z| / sum |z|, which noise makes about 1 / sqrt(bursts).
_COHERENT, _INCOHERENT = 0.95, 0.55
# At any SNR many pairs together are judged by |sum z|^2 / sum |z|^2, which noise makes about 1.
_SIGNIFICANT, _INSIGNIFICANT, _FEWEST_PRODUCTS = 100.0, 6.0, 64


class PilotPresence:
    """For the first bursts of one `shape`."""

    def __init__(self, shape: PilotLayout) -> None:
        self.shape, self._bursts = shape, 0
        self._lower, self._upper = _neighbouring_equal_pilots(shape)
        self._sum = np.zeros(len(self._lower), complex)
        self._magnitude, self._energy = np.zeros((2, len(self._lower)))
        self.warnings: dict[str, str] = {}
        """By cause."""

    def add(self, received: np.ndarray) -> None:
        """The pilots (antennas, L) of one more burst."""
        if self._bursts == _MOST_BURSTS or not len(self._lower):
            return
        received = received.astype(complex)
        products = (received[:, self._upper] * received[:, self._lower].conj()).sum(axis=0)
        self._sum += products
        self._magnitude += np.abs(products)
        self._energy += power(products)
        self._bursts += 1
        self.warnings = self._judge()

    def _judge(self) -> dict[str, str]:
        matrix, subcarriers = self.shape.pattern
        lower, upper = subcarriers[self._lower], subcarriers[self._upper]
        from_edge = np.minimum(lower - lower.min(), upper.max() - upper)
        narrow_edges = [lower - lower.min() < _NARROW_EDGE, upper.max() - upper < _NARROW_EDGE]
        wide_edges = from_edge < _WIDE_EDGE * (upper.max() - lower.min())
        sending = matrix[:, self._lower] != 0
        ports = list(sending & (sending.sum(axis=0) == 1))  # a port is judged by the pilots that it has alone
        symbols = [self.shape.row[self._lower] == row for row in range(len(self.shape.symbols))]

        is_significant = max(map(self._significance, ports + symbols)) > _SIGNIFICANT
        coherences = np.abs(self._sum) / (self._magnitude + 1e-300)
        is_coherent = self._bursts >= _FEWEST_BURSTS and np.percentile(coherences, 80) > _COHERENT

        def is_incoherent(pairs: np.ndarray) -> bool:
            return bool(is_coherent and pairs.any() and coherences[pairs].mean() < _INCOHERENT)

        def is_absent(pairs: np.ndarray) -> bool:
            are_enough = pairs.sum() * self._bursts > _FEWEST_PRODUCTS
            is_insignificant = is_significant and are_enough and self._significance(pairs) < _INSIGNIFICANT
            return is_insignificant or is_incoherent(pairs)

        levels = {port: self._magnitude[pairs].mean() for port, pairs in enumerate(ports) if pairs.any()}
        weakest = _WEAKEST_PORT * max(levels.values(), default=0)
        warnings = {}
        if absent := [
            str(port) for port, level in levels.items() if level < weakest or is_absent(ports[port])
        ]:
            warnings["ports"] = (
                f"nothing is heard of port {' or '.join(absent)}, whose estimates are noise or data: "
                "the sender may have fewer ports"
            )
            return warnings
        if absent := [
            str(symbol) for symbol, pairs in zip(self.shape.symbols, symbols, strict=True) if is_absent(pairs)
        ]:
            warnings["symbols"] = (
                f"no pilots are found in symbol {' or '.join(absent)} of a burst, which spoils the "
                "estimates: the sender may use other symbols"
            )
        elif is_absent(wide_edges) or any(map(is_incoherent, narrow_edges)):
            warnings["edges"] = (
                "no pilots are found at an edge of the band: the signal may be narrower than described, "
                "which spoils the estimates, or lies in a deep fade there"
            )
        return warnings

    def _significance(self, pairs: np.ndarray) -> float:
        return abs(self._sum[pairs].sum()) ** 2 / (self._energy[pairs].sum() + 1e-300)


def _neighbouring_equal_pilots(shape: PilotLayout) -> tuple[np.ndarray, np.ndarray]:
    """The indices of each pilot and of the next in its symbol that has the same column of P."""
    order = np.lexsort((shape.pattern.subcarriers, signatures(shape.pattern.matrix), shape.row))
    lower, upper = order[:-1], order[1:]
    matrix = shape.pattern.matrix
    are_equal = np.abs(matrix[:, lower] - matrix[:, upper]).max(axis=0) < TOLERANCE * np.abs(matrix).max()
    paired = are_equal & (shape.row[lower] == shape.row[upper])
    return lower[paired], upper[paired]
