"""The rule for one step of descent."""

from collections.abc import Iterable
from typing import Any

import torch

from training.model import ROUGH, Layer, Network

# The share of the rate by which weights shrink in each step.
_DECAY = 0.03
# A layer's inputs are looked at every 100 steps, and five times as often in the first 400.
_LOOK_STEPS, _EARLY_STEPS, _NEW_LOOK_SHARE = 100, 400, 0.3
# Added to each variance, as a share of their mean, so that an input that hardly moves gets no huge weight.
_LEAST_VARIANCE = 0.05
# By so many standard deviations a channel may lie under zero.
_MOST_DEVIATIONS = 1.5


class Muon(torch.optim.Optimizer):
    """Momentum whose every step is made orthogonal (Jordan et al. 2024)."""

    def __init__(self, matrices: Iterable[torch.Tensor], rate: float) -> None:
        super().__init__(matrices, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        matrices = group["params"]
        # All at once, each lying on its long side and padded with zeros, which change nothing.
        shapes = [sorted(one.shape) for one in matrices]
        x = torch.zeros(len(matrices), *map(max, zip(*shapes, strict=True)))
        views = [
            own[:short, :long].T if len(matrix) > short else own[:short, :long]
            for own, matrix, (short, long) in zip(x, matrices, shapes, strict=True)
        ]
        for view, matrix in zip(views, matrices, strict=True):
            view.copy_(matrix.grad)
        x.lerp_(self.state[matrices[0]].setdefault("momentum", torch.zeros_like(x)).lerp_(x, 0.05), 0.95)
        y = (x / (x.norm(dim=(1, 2), keepdim=True) + 1e-20)).to(ROUGH)
        for _ in range(5):
            square = y @ y.mT
            y = torch.baddbmm(y, torch.baddbmm(square, square, square, beta=-4.775, alpha=2.0315), y, beta=3.4445)
        x.copy_(y)
        for view, matrix in zip(views, matrices, strict=True):
            matrix.sub_(view, alpha=group["lr"] * max(matrix.shape[0] / matrix.shape[1], 1) ** 0.5)


class Optimiser:
    """Steps as if each layer's inputs were centred, and half way to white.

    Inputs from a relu share a large mean. Steps along it turn most channels of the slow layers off for good.
    """

    def __init__(self, network: Network, rate: float) -> None:
        self._network, self._rate = network, rate
        matrices = [one for one in network.parameters() if one.ndim == 2 and min(one.shape) >= 16]
        rest = [one for one in network.parameters() if not any(one is matrix for matrix in matrices)]
        self._rules = [Muon(matrices, rate), torch.optim.Adam(rest, rate / 3, (0.9, 0.98), fused=True)]
        # For each layer: its inputs' mean and covariance, and the whitening matrix.
        self._inputs: dict[str, tuple[torch.Tensor, torch.Tensor, torch.Tensor]] = {}

    def prepare(self, step: int) -> None:
        """Before that step's loss is found."""
        self._network.zero_grad()
        is_due = step % (_LOOK_STEPS // 5 if step < _EARLY_STEPS else _LOOK_STEPS) == 0
        self._network.watcher = self._look if is_due else None

    @torch.no_grad()
    def _look(self, layer: Layer, source: torch.Tensor) -> None:
        rows = source.shape[1] - layer.dilation * (layer.taps - 1)
        x = torch.cat([source[:, layer.dilation * k :][:, :rows] for k in range(layer.taps)], 2).flatten(0, 1).float()
        mean, covariance = x.mean(0), x.T.cov()
        if layer.name in self._inputs:
            old_mean, old_covariance, _ = self._inputs[layer.name]
            mean, covariance = old_mean.lerp(mean, _NEW_LOOK_SHARE), old_covariance.lerp(covariance, _NEW_LOOK_SHARE)
        variances, axes = torch.linalg.eigh(covariance)
        gains = (variances.clamp(min=0) / (variances.mean() + 1e-12) + _LEAST_VARIANCE) ** -0.25
        self._inputs[layer.name] = mean, covariance, (axes * gains) @ axes.T

    @torch.no_grad()
    def step(self, share: float) -> None:
        """At this share of the rate."""
        has_looked, self._network.watcher, before = self._network.watcher is not None, None, []
        for name, (mean, _, whitening) in self._inputs.items():
            weight, bias = self._network.linear[name].parameters()
            assert weight.grad is not None and bias.grad is not None
            weight.grad = weight.grad.addr_(bias.grad, mean, alpha=-1) @ whitening
            before.append((weight, bias, weight.clone(), mean, whitening))
            # So that the rules leave only their step there.
            weight.zero_()
        for rule in self._rules:
            rule.param_groups[0]["lr"] = share * rule.defaults["lr"]
            rule.step()
        for weight, bias, old, mean, whitening in before:
            change = torch.addmm(old, weight, whitening, beta=-share * self._rate * _DECAY)
            torch.add(old, change, out=weight)
            bias.addmv_(change, mean, alpha=-1)
        if has_looked and not self._network.rounds:
            self._revive()

    def _revive(self) -> None:
        """A channel that is never on gets no gradient, so its bias is raised."""
        for name, (mean, covariance, _) in self._inputs.items():
            if (layer := self._network.layers[name]).relu and not layer.added and not layer.lift:
                weight, bias = self._network.linear[name].parameters()
                spread = ((weight @ covariance) * weight).sum(1).clamp(min=0).sqrt()
                bias.clamp_(min=-weight @ mean - _MOST_DEVIATIONS * spread)

    def state_dict(self) -> list[Any]:
        return [self._inputs, *(rule.state_dict() for rule in self._rules)]

    def load_state_dict(self, state: list[Any]) -> None:
        self._inputs = state[0]
        for rule, own in zip(self._rules, state[1:], strict=True):
            rule.load_state_dict(own)
