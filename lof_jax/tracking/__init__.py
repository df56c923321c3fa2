"""Tells who is who: from everyone in each view, to each person in all views."""
