"""The files of a run. Each has a version, and none is ever half written."""
