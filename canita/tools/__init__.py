"""Preparing a federation: its certificates, and a file for each site."""
