"""Where fish can be: the projection, the water, and distances through it."""
