"""Model selection, and all that is carried from burst to burst."""
