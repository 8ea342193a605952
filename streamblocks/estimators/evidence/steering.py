"""What the pilots make of a path at any angle, tabulated once for each S.

A path at spatial angle f is a(f)[n] = exp(2j pi f (n - Nt // 2)) / sqrt(Nt) on the antennas, and is heard
as b(f) = S fft(a(f)). Counting antennas from the middle makes b vary as slowly as it can with f, so a few
rows of a table give it at any angle to seven digits. Inside the models an angle is in beams: Nt f.
"""

import numpy as np

OVERSAMPLING = 4


class Steering:
    """S, divided by `scale` so that |b|^2 is 1 on average.

    S:         the scaled matrix
    responses: (4 Nt, L) complex, b at every quarter of a beam
    """

    def __init__(self, S: np.ndarray) -> None:
        self.pilot_length, self.antennas = S.shape
        largest = np.abs(S).max()
        self.scale = float(largest * np.linalg.norm(S / largest) / self.antennas**0.5)
        self.S = S / self.scale
        points = OVERSAMPLING * self.antennas
        padded = np.zeros((points, self.pilot_length), complex)
        padded[np.arange(self.antennas) - self.antennas // 2] = np.fft.fft(self.S, norm="ortho").T
        self.responses = np.fft.ifft(padded, axis=0) * (points / self.antennas**0.5)
