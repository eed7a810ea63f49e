"""Another name for `kalpick.records.times`."""

from kalpick.records.times import DAY, FURTHEST, SECOND, as_nanoseconds, has_date, looks_like_time, parse_time

__all__ = ["DAY", "FURTHEST", "SECOND", "as_nanoseconds", "has_date", "looks_like_time", "parse_time"]
