"""Streams simulated by Qiskit Aer."""
