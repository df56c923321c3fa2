"""Which keypoints of different views belong together, and how well their rays meet."""
