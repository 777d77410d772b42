"""The per-particle loops, and the arrays that they work on."""
