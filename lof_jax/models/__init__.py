"""Flax networks, their file format, and the import of PyTorch weights."""
