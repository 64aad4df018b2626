"""The client's gRPC driver."""
