"""Processes, sockets, flow control, supervision and counters. Nothing here is public."""
