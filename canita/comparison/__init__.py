"""A grid of runs on one problem. Each run is a cell, with a folder of its own."""
