"""What both ends must agree on: the wire contract, compressors, random draws and limits."""
