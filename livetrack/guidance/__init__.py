"""Where a tracking vessel should go."""
