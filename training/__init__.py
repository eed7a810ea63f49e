"""Fits the default picker's weights to the core's own terms. `make weights` runs it."""
