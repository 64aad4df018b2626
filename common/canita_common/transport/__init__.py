"""What both ends of a gRPC connection need: addresses, TLS and heartbeats."""
