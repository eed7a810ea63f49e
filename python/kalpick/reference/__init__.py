"""The core's building blocks in plain Python that reads like the equations, under the same names and arguments.

They are the tests' yardstick and the benchmarks' baseline. They trust their arguments, and ignore `threads`.
`kalpick.reference.numpy` has vectorised versions.
"""

from kalpick.reference import bank, kalman, medkf, noise, numpy, ratios

__all__ = ["bank", "kalman", "medkf", "noise", "numpy", "ratios"]
