"""Unbiased estimates of observables, one a round, and proved bounds on them."""
