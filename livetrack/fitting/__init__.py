"""Learning parameters, and measuring skill."""
