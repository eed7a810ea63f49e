"""Picking: of batches, of streams and of gathers."""
