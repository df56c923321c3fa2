"""Threads, progress bars, batching and the cache. Nothing here knows of cameras or bodies."""
