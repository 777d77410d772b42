"""A season's analyses. Each takes the fish one at a time, and keeps only what its tables need."""
