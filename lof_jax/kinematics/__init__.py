"""From joint positions to joint angles and rotations."""
