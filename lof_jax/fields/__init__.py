"""Heatmaps and limb orientation fields: targets, regression and co-fixing."""
