"""Trains the networks that find arrivals."""

from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from training import model, tape
from training.descent import descend
from training.dice import Dice
from training.frames import BLOCK_CELLS, BLOCK_ROWS
from training.model import Network

_BATCH, WINDOW_BLOCKS = 16, 128
# About the log odds of an arrival in any one row.
_PRIOR = -5.0


def new_detector(graph: model.Graph | None = None) -> Network:
    torch.manual_seed(0)
    network = Network(graph or model.detector())
    for name in {"wake", "phases"} & network.layers.keys():
        torch.nn.init.constant_(network.linear[name].bias, _PRIOR)
    return network


def new_prompt_detector(usual: Network) -> Network:
    """It starts from the usual one as the core has it, in the layers that they share."""
    network = new_detector(model.detector(prompt=True))
    for name in (network.layers.keys() & usual.layers.keys()) - {"phases"}:
        weight, bias = usual.integers(name)
        network.linear[name].load_state_dict(
            {"weight": weight / model.WEIGHT_STEPS, "bias": bias / (model.WEIGHT_STEPS * model.VALUE_STEPS)}
        )
    return network


def is_prompt(network: Network) -> bool:
    return "wake" not in network.layers


def inputs_of(windows: NDArray[np.void]) -> dict[str, torch.Tensor]:
    rises, shape = (torch.from_numpy(np.ascontiguousarray(windows[name])) for name in ("rises", "shape"))
    return {"rises": rises.view(len(rises), BLOCK_CELLS * rises.shape[1], -1), "shape": shape}


def target_of(windows: NDArray[np.void]) -> torch.Tensor:
    return torch.from_numpy(np.ascontiguousarray(windows["target"])).flatten(1, 2) / 100


def phase_loss(log_odds: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    """In hundredths of a nat for each row and phase."""
    return 100 * functional.binary_cross_entropy_with_logits(
        log_odds.view(target.shape), target.clamp(min=0), (target >= 0).float()
    )


def train(
    network: Network, reels: list[Path], steps: int, progress: Path, rate: float = 0.006, until: float = 1.0
) -> None:
    prompt = is_prompt(network)
    examples = tape.Tape(reels, WINDOW_BLOCKS, prompt)

    def loss_at(step: int) -> torch.Tensor:
        windows = examples.windows(Dice(2 + prompt, step), _BATCH)
        if prompt:
            return phase_loss(network(inputs_of(windows), "phases")[0], target_of(windows))
        phases, wake = network(inputs_of(windows), "phases", "wake")
        largest = phases.detach().view(len(wake), wake.shape[1], 2 * BLOCK_ROWS).amax(2, keepdim=True).sigmoid()
        return phase_loss(phases, target_of(windows)) + 4 * functional.binary_cross_entropy_with_logits(wake, largest)

    descend(network, loss_at, steps, progress, rate, until)


@torch.no_grad()
def blend(network: Network, earlier: Network) -> None:
    """Between two stages of training, it keeps most of what each does best."""
    for own, theirs in zip(network.parameters(), earlier.parameters(), strict=True):
        own.lerp_(theirs, 0.4)


@torch.no_grad()
def probabilities(network: Network, blocks: NDArray[np.void]) -> NDArray[np.float32]:
    """Of P and of S, for each row."""
    # PyTorch prepares each length anew, so there are few of them.
    whole = np.concatenate([blocks, tape.blank(-len(blocks) % 128)])
    log_odds = network(inputs_of(whole[None]), "phases")[0].view(-1, 2)
    return log_odds[: BLOCK_ROWS * len(blocks)].sigmoid().numpy()  # type: ignore[no-any-return]
