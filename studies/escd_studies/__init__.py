"""Simulation studies of the product's own estimators and detectors."""
