"""How fish move, and how they are observed."""
