"""One pose from one instant."""
