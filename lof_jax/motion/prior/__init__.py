"""What the learned prior of human motion is told of a take, and what is done with its answer."""
