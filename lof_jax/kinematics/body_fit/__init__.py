"""Fits the articulated body to a take: a start in closed form, and then the terms over windows."""
