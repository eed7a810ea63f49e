"""Seeded synthetic data, returned with its true arrival times.

Wavelets are functions of the time since their onset. Records add them to noise, and each paper's experiment is a
recipe named after its authors.

>>> record = three_component(sampling_rate=2000.0, snr=8.0, seed=1)
>>> record.samples.shape, record.p, record.s
((3, 4000), array([0.8]), array([1.1]))
"""

from kalpick.synthetic.networks import network
from kalpick.synthetic.noise import gauss_markov_noise, noise_variance, white_noise
from kalpick.synthetic.recipes import baziw_verbeek, baziw_weir_jones, han_wong_bancroft, qiao_bancroft, xia
from kalpick.synthetic.record import Record
from kalpick.synthetic.surveys import continuous, downhole_array, three_component
from kalpick.synthetic.wavelets import amplitude_modulated, berlage, damped_sinusoid, klauder, ricker

__all__ = [
    "Record",
    "amplitude_modulated",
    "baziw_verbeek",
    "baziw_weir_jones",
    "berlage",
    "continuous",
    "damped_sinusoid",
    "downhole_array",
    "gauss_markov_noise",
    "han_wong_bancroft",
    "klauder",
    "network",
    "noise_variance",
    "qiao_bancroft",
    "ricker",
    "three_component",
    "white_noise",
    "xia",
]
