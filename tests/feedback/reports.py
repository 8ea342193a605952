"""Channels through a codec, scored with plain NumPy."""

import numpy as np

from streamblocks import feedback

PANEL = {"array": "2px8x2", "subbands": 12}


def ends(codec, **setting):
    return feedback.Encoder(codec, **setting), feedback.Decoder(codec, **setting)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def similarity(H, W):
    """The SGCS of each layer."""
    antennas, layers, subbands = W.shape
    rows = np.moveaxis(np.atleast_3d(H), 2, 0).reshape(subbands, -1, antennas)
    best = np.linalg.svd(rows, full_matrices=False).Vh[:, :layers]
    return np.mean(abs(np.einsum("sln,nls->sl", best, W)) ** 2, axis=0)


def scores(codec, channels, lost=(), **setting):
    """The first layer's SGCS and the length of each report, for one stream."""
    encoder, decoder = ends(codec, **(setting or PANEL))
    reports = [encoder.encode(H) for H in channels]
    decoded = [decoder.decode(None if number in lost else bits) for number, bits in enumerate(reports)]
    assert not decoder.rejected
    return np.array([similarity(*each)[0] for each in zip(channels, decoded, strict=True)]), list(
        map(len, reports)
    )
