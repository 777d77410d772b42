"""Whole tracks, and what is made of them."""
