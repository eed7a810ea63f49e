"""Gradient descent that can be stopped and resumed."""

import time
from collections.abc import Callable
from pathlib import Path

import torch

from training.model import Network
from training.optimiser import Optimiser

_REPORT_STEPS = 500
# The last steps are taken with the core's rounding.
_ROUNDED_SHARE = 0.1


def descend(
    network: Network,
    loss_at: Callable[[int], torch.Tensor],
    steps: int,
    progress: Path,
    rate: float,
    until: float = 1.0,
) -> None:
    """`loss_at` gives the loss of the batch that belongs to a step. `progress` is the file to resume from.

    It pauses after the share `until` of its steps.
    """
    optimiser, first, end = Optimiser(network, rate), 0, round(until * steps)
    torch.set_flush_denormal(True)
    if progress.exists():
        first, weights, state = torch.load(progress)
        network.load_state_dict(weights)
        optimiser.load_state_dict(state)
    total, began = 0.0, time.process_time()
    for step in range(first, end):
        share = min((step + 1) / 100, 1, (steps - step) / (0.7 * steps))
        network.rounds = step >= (1 - _ROUNDED_SHARE) * steps
        optimiser.prepare(step)
        loss = loss_at(step)
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step(share)
        total += loss.item()
        if (step + 1) % _REPORT_STEPS == 0 or step + 1 == end:
            mean = total / min(step % _REPORT_STEPS + 1, step + 1 - first)
            print(
                f"{progress.stem}: step {step + 1} of {steps}, loss {mean:.4f}, {time.process_time() - began:.0f} s",
                flush=True,
            )
            total, unfinished = 0.0, progress.with_suffix(".part")
            torch.save([step + 1, network.state_dict(), optimiser.state_dict()], unfinished)
            unfinished.replace(progress)
    network.rounds = True
