"""The event loop and the signals, on each operating system."""
