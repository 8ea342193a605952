"""Angular power profiles, found by sparse Bayesian learning."""
