"""Runs a method's client half for the clients that this process hosts. It does no I/O."""
