"""When to sample, and whether the assumptions of a guarantee are being kept."""
