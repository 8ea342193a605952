"""A method at work on a stream of bursts: what the Estimator block, `estimate` and its command share."""
