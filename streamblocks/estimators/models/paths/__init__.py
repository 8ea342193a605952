"""Paths at continuous angles and delays, found by Newtonized OMP."""
