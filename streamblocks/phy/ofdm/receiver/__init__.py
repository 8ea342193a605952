"""From samples to the received pilots of each burst: the search, and then the tracking."""
