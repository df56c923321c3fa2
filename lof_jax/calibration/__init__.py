"""The cameras' poses, from the body that moves in front of them."""
