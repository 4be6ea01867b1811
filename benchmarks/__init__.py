"""Measurements of speed, memory and quality; run `python -m benchmarks --help`."""
