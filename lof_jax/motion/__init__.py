"""A whole take: from observations to motion."""
