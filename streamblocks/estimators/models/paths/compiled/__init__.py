"""The path search on flat channels, compiled. It is about ten times quicker than the NumPy one."""
