"""Sides, and the ways of betting on them: ladders, mixtures and CBCE."""
