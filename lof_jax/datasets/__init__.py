"""Labelled multi-view pictures, for training and evaluation."""
