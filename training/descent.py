"""Gradient descent that can be stopped and resumed."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

import torch

_REPORT_STEPS = 500


class Muon(torch.optim.Optimizer):
    """Momentum whose every step is made orthogonal (Jordan et al. 2024). Small networks learn faster with it."""

    def __init__(self, matrices: Iterable[torch.Tensor], rate: float, decay: float) -> None:
        super().__init__(matrices, {"lr": rate, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for matrix in group["params"]:
                momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix)).lerp_(matrix.grad, 0.05)
                x = matrix.grad.lerp(momentum, 0.95)
                is_tall = x.shape[0] > x.shape[1]
                x = (x.T if is_tall else x) / (x.norm() + 1e-20)
                for _ in range(5):
                    square = x @ x.T
                    x = torch.addmm(x, torch.addmm(square, square, square, beta=-4.775, alpha=2.0315), x, beta=3.4445)
                step = x.T * (matrix.shape[0] / matrix.shape[1]) ** 0.5 if is_tall else x
                matrix.mul_(1 - group["lr"] * group["decay"]).sub_(step, alpha=group["lr"])


def descend(
    network: torch.nn.Module,
    parameters: list[torch.nn.Parameter],
    loss_at: Callable[[int], torch.Tensor],
    steps: int,
    progress: Path,
    rate: float = 0.012,
) -> None:
    """`loss_at` gives the loss of the batch that belongs to a step. `progress` is the file to resume from."""
    torch.set_flush_denormal(True)
    is_matrix = [one.ndim == 2 and min(one.shape) >= 16 for one in parameters]
    matrices, rest = (
        [one for one, own in zip(parameters, is_matrix, strict=True) if own == kind] for kind in (True, False)
    )
    optimisers = [Muon(matrices, rate, 0.02), torch.optim.Adam(rest, rate / 3, (0.9, 0.98))]
    first = 0
    if progress.exists():
        first, weights, *states = torch.load(progress)
        network.load_state_dict(weights)
        for optimiser, state in zip(optimisers, states, strict=True):
            optimiser.load_state_dict(state)
    total, began = 0.0, time.process_time()
    for step in range(first, steps):
        share = min((step + 1) / 100, 1, (steps - step) / (0.7 * steps))
        network.zero_grad()
        loss = loss_at(step)
        loss.backward()  # type: ignore[no-untyped-call]
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = share * optimiser.defaults["lr"]
            optimiser.step()
        total += loss.item()
        if (step + 1) % _REPORT_STEPS == 0 or step + 1 == steps:
            mean = total / (step % _REPORT_STEPS + 1)
            print(
                f"{progress.stem}: step {step + 1} of {steps}, loss {mean:.4f}, {time.process_time() - began:.0f} s",
                flush=True,
            )
            total, unfinished = 0.0, progress.with_suffix(".part")
            torch.save([step + 1, network.state_dict(), *(one.state_dict() for one in optimisers)], unfinished)
            unfinished.replace(progress)
