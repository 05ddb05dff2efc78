"""Sizes that modules need without the kernels, which are slow to load."""

RECORD_BITS = 16_384
