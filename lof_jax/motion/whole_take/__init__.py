"""One estimate of the whole take, from keypoints, limb directions, bone lengths and smoothness."""
