"""Simulated fish and receivers, and the demo. Nothing here is public API."""
