"""Streams measured on IBM Quantum backends, real or fake."""
