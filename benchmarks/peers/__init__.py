"""What canita is measured against. Each module here also runs as its own processes."""
