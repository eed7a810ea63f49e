"""Trains the network that finds arrivals."""

from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from training import model, tape
from training.descent import descend
from training.dice import Dice
from training.frames import BLOCK_ROWS, FEATURE_STEPS
from training.model import Network

_BATCH, _WINDOW_BLOCKS = 12, 128
# About the log odds of an arrival in any one row.
_PRIOR = -5.0


def new_detector(graph: model.Graph | None = None) -> Network:
    torch.manual_seed(0)
    network = Network(graph or model.detector())
    for name in ("wake", "phases", "prompt_phases"):
        torch.nn.init.constant_(network.linear[name].bias, _PRIOR)
    return network


def batch(windows: NDArray[np.void]) -> tuple[dict[str, torch.Tensor], torch.Tensor]:
    def tensor(name: str) -> torch.Tensor:
        return torch.from_numpy(np.ascontiguousarray(windows[name])).float()

    inputs = {"rises": tensor("rises").flatten(1, 2) / FEATURE_STEPS, "shape": tensor("shape") / FEATURE_STEPS}
    return inputs, tensor("target").flatten(1, 2) / 100


def phase_loss(log_odds: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    """In hundredths of a nat for each row and phase."""
    return 100 * functional.binary_cross_entropy_with_logits(
        log_odds.view(target.shape), target.clamp(min=0), (target >= 0).float()
    )


def train(network: Network, reels: list[Path], steps: int, progress: Path, rate: float = 0.012) -> None:
    examples = tape.Tape(reels, _WINDOW_BLOCKS)

    def loss_at(step: int) -> torch.Tensor:
        inputs, target = batch(examples.windows(Dice(2, step), _BATCH))
        phases, wake = network(inputs, "phases", "wake")
        largest = phases.detach().view(len(wake), wake.shape[1], 2 * BLOCK_ROWS).amax(2, keepdim=True).sigmoid()
        return phase_loss(phases, target) + 2 * functional.binary_cross_entropy_with_logits(wake, largest)

    descend(
        network,
        [one for name, one in network.named_parameters() if "prompt" not in name],
        loss_at,
        steps,
        progress,
        rate,
    )


@torch.no_grad()
def average(network: Network, other: Network) -> None:
    """Halfway between two stages of training, it keeps most of what each does best."""
    for own, theirs in zip(network.parameters(), other.parameters(), strict=True):
        own.add_(theirs).div_(2)


def train_prompt(network: Network, reels: list[Path], steps: int, progress: Path) -> None:
    """The layers for a short max_delay, on top of the others, which stay as they are."""
    examples = tape.Tape(reels, _WINDOW_BLOCKS)

    def loss_at(step: int) -> torch.Tensor:
        inputs, target = batch(examples.windows(Dice(3, step), _BATCH))
        with torch.no_grad():
            fine, past = network(inputs, "fine2", "past5")
        return phase_loss(network({"fine2": fine, "past5": past}, "prompt_phases")[0], target)

    descend(network, [one for name, one in network.named_parameters() if "prompt" in name], loss_at, steps, progress)


@torch.no_grad()
def probabilities(network: Network, made: tape.Features, output: str = "phases") -> NDArray[np.float32]:
    """Of P and of S, for each row."""
    inputs = {name: torch.from_numpy(values)[None] for name, values in made._asdict().items()}
    return network(inputs, output)[0].view(-1, 2).sigmoid().numpy()  # type: ignore[no-any-return]
