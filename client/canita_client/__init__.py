"""A participant: data readers, losses, the worker and its gRPC connection."""
