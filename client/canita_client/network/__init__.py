"""A user's `torch.nn.Module` as the objective. No other package of a client imports torch."""
