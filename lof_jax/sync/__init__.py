"""Finds the time offsets between cameras, and takes them out."""
