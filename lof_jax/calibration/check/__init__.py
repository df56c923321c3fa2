"""Finds what is wrong with a rig, from the keypoints that it gave."""
