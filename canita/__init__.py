"""Federated convex optimisation over gRPC with really compressed messages."""
