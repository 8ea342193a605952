"""Array files: .npy, .npz, MATLAB .mat (v4 to v7.3), HDF5 and CSV."""

from streamblocks.formats.arrays.channels import read_channels
from streamblocks.formats.arrays.reading import read_array
from streamblocks.formats.arrays.writing import write_array

__all__ = ["read_array", "read_channels", "write_array"]
