"""Training: configs, losses and loops."""
