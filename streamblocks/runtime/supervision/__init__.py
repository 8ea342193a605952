"""Starts, watches and ends the workers, from the user's process."""
