"""What a body is: its skeleton, its bones and its usual proportions."""
