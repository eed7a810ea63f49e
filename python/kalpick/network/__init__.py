"""Coincidence across stations, and the recording of events."""
