"""The clients' functions fᵢ: their values, gradients and curvature."""
