"""All the takes of a session in one process, with one calibration."""
