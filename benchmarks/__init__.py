"""Measurements for the manual. Run `python -m benchmarks --help` from the repository's root."""
