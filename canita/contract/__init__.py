"""Checks that users run on their own code, each in one call and without a test framework."""
