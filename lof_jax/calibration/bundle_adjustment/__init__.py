"""Robust bundle adjustment of cameras, joints and constant bone lengths."""
