"""Checks a flowgraph and turns it into a plan, before any process starts."""
