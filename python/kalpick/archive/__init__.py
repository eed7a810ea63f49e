"""Reprocesses an SDS tree, or any folder tree of waveform files."""

from kalpick.archive.running import Summary, run

__all__ = ["Summary", "run"]
