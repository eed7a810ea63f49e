"""The way out: picks and events to files and to standard output."""

from kalpick.io.writers.lines import PICKS_HEADER, pick_line
from kalpick.io.writers.output import FORMATS, check_output, write_events, write_live, write_picks
from kalpick.io.writers.whole import check_writable, whole_file

__all__ = [
    "FORMATS",
    "PICKS_HEADER",
    "check_output",
    "check_writable",
    "pick_line",
    "whole_file",
    "write_events",
    "write_live",
    "write_picks",
]
