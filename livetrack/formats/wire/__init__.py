"""What receivers themselves say, as records. The gateway uses this, so it must not load the numerical stack."""
