"""Cameras, lenses and epipolar geometry, and maths that is safe for gradients and gaps."""
