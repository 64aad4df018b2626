"""The server's gRPC driver."""
