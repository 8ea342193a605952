"""Sockets, messages and flow control between stages."""
