"""A study: its settings, receivers, fish, water and logs."""
