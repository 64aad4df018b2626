"""What both ends must agree on: the wire contract, compressors, random draws and limits."""

import os

# Read when grpc is first imported. Its own log would repeat, less clearly, what canita reports.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
