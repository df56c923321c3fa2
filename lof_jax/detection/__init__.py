"""From video frames to observations of one person."""
