"""Bytes to arrays and back. Nothing here is unpickled."""
