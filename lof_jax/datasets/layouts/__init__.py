"""The folder layouts of the licensed datasets, each read into recordings."""
