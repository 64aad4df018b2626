"""A grid of runs on one problem. Each run is a cell, with a folder of its own."""

SEEDS, MOST_SEEDS = 3, 1000
"""How many seeds a comparison takes by default, and the largest count that may be asked for."""
