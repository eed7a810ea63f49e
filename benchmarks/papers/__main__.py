"""Prints each experiment's table, and draws the pictures of docs/papers.md."""

import os
from itertools import product
from pathlib import Path

from benchmarks.papers import experiments, figures, real_noise

PICTURES = Path(__file__).parents[2] / "docs" / "pictures"


def table(title, experiment, *arguments, **options):
    """One row for each combination of the arguments."""
    rows = {", ".join(map(str, case)): experiment(*case, **options) for case in product(*arguments)}
    columns = list(next(iter(rows.values())))
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for case, row in rows.items():
        print(f"| {case} | {' | '.join(f'{row[name]:.3g}' for name in columns)} |", flush=True)


def main():
    PICTURES.mkdir(exist_ok=True)
    for draw in figures.ALL:
        draw().savefig(PICTURES / f"{draw.__name__.replace('_', '-')}.png", dpi=80)
    for form, options in (
        ("as printed", {"as_printed": True}),
        ("as printed, a quarter period late", {"as_printed": True, "delay": 0.25}),
        ("quadrature form", {"as_printed": False}),
    ):
        table(f"Baziw and Weir-Jones, {form}; by noise case", experiments.weir_jones, "ABCDE", **options)
    for form, options in (
        ("as printed (Table 3)", {"as_printed": True}),
        ("as printed, with wavelets (Table 4)", {"as_printed": True, "denoise": True}),
        ("quadrature form, random phase", {}),
    ):
        table(f"Qiao and Bancroft, {form}; by noise", experiments.qiao_bancroft, range(1, 6), **options)
    table("Xia et al., identification; by SNR", experiments.xia_identification, (10, 5, 2))
    wavelets = ("published", "berlage", "two_arrivals")
    table("Xia et al., denoising; by wavelet and SNR", experiments.xia_denoising, wavelets, (10, 5, 2))
    table("Han, Wong and Bancroft; by Hz and SNR", experiments.han_wong_bancroft, (80, 200), (3.5, 2.5, 1.5))
    table("Han, Wong and Bancroft, two arrivals; by Hz and SNR", experiments.two_arrivals, (80, 200), (3.5, 2.5, 1.5))
    table("Baziw and Verbeek; by example", experiments.baziw_verbeek, (1, 2, 3))
    table("Baziw and Verbeek, detected at 6 false alarms a minute; by example", experiments.at_equal_alarms, (1, 2, 3))
    if "KALPICK_DATA" in os.environ:
        table("Real events in real noise; by denoiser and SNR", real_noise.scores, real_noise.DENOISERS, (10, 3))
    else:
        print("\nSkipped the real events in real noise: KALPICK_DATA is not set.")


if __name__ == "__main__":
    main()
