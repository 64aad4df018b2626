"""The coordinator: methods, the round state machine, the gRPC service and run records."""
