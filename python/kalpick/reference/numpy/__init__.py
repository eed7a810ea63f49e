"""The building blocks vectorised with NumPy: over time, over the bank's members, or over traces."""

from kalpick import noise
from kalpick.reference.numpy import bank, medkf, ratios

__all__ = ["bank", "medkf", "noise", "ratios"]
