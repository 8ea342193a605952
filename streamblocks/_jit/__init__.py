"""How kernels are compiled, and the SIMD helpers that they are written with."""
