"""Cameras, lenses and skeletons, in pure JAX."""
