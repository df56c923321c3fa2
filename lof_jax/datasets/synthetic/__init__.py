"""Rendered people, with exact labels and nothing to download."""
