"""Measurements of speed and memory. `python -m benchmarks NAME` ends with one line of JSON."""
