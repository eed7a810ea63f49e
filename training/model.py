"""The two networks, as lists of layers. The same lists are run here by PyTorch, and exported for the core to run."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch.nn import functional

from training.frames import BLOCK_FRAMES, FEATURE_STEPS, ROW_FRAMES

# The core's arithmetic is of bytes, so training rounds as it does. cpp/src/kernels/network.hpp has the same numbers.
VALUE_STEPS, WEIGHT_STEPS, INPUT_ZERO = 16, 64, 64
"""How many steps of a byte stand for 1, and the byte that stands for 0 in an input."""


class Input(NamedTuple):
    channels: int
    frames: int
    """That one row stands for."""
    gain: float
    """How many steps of a byte stand for 1."""


class Layer(NamedTuple):
    """Row r is ``relu(bias + weights . taps + added[r]) + kept[r]``.

    Tap k is ``source[stride r + offset + dilation k]``. Rows before the first, and after the last, are zeros.
    """

    name: str
    source: str
    channels: int
    taps: int = 1
    offset: int = 0
    dilation: int = 1
    stride: int = 1
    split: int = 1
    """Each row of the result is read as this many rows, which raises the rate."""
    added: str = ""
    kept: str = ""
    relu: bool = True
    """A layer without is an output, and is not rounded."""


class Graph(NamedTuple):
    inputs: Mapping[str, Input]
    layers: Sequence[Layer]


def _residual(name: str, source: str, channels: int, taps: int, offset: int, dilation: int = 1) -> Layer:
    return Layer(name, source, channels, taps, offset, dilation, kept=source)


def detector(fine: int = 32, coarse: int = 48) -> Graph:
    """Its fine layers have a row for each 16 frames, and its coarse ones for each 64."""
    return Graph(
        {"rises": Input(28, ROW_FRAMES, FEATURE_STEPS), "shape": Input(16, BLOCK_FRAMES, FEATURE_STEPS)},
        [
            Layer("fine1", "rises", fine, 3, -1, stride=2),
            _residual("fine2", "fine1", fine, 3, -2),
            Layer("site", "shape", coarse),
            Layer("past1", "fine2", coarse, 4, stride=4, added="site"),
            _residual("past2", "past1", coarse, 3, -2),
            _residual("past3", "past2", coarse, 3, -6, 3),
            _residual("past4", "past3", coarse, 2, -9, 9),
            _residual("past5", "past4", coarse, 3, -32, 16),
            _residual("ahead1", "past5", coarse, 3, 0, 3),
            _residual("ahead2", "ahead1", coarse, 3, -1),
            # The largest probability in each block, so that the layers below can sleep through quiet ones.
            Layer("wake", "ahead2", 1, relu=False),
            Layer("up", "ahead2", 4 * fine, split=4, added="fine2"),
            _residual("sharp1", "up", fine, 3, -1),
            _residual("sharp2", "sharp1", fine, 3, -1),
            Layer("phases", "sharp2", 4, relu=False),
            # For a short max_delay: these look 64 frames ahead, in place of 480.
            Layer("prompt_up", "past5", 4 * fine, offset=-1, split=4),
            Layer("prompt0", "fine2", fine, 2, -1, added="prompt_up"),
            _residual("prompt1", "prompt0", fine, 3, -1, 2),
            _residual("prompt2", "prompt1", fine, 3, -1),
            Layer("prompt_phases", "prompt2", 4, relu=False),
        ],
    )


def timer(fine: int = 16, coarse: int = 32) -> Graph:
    """Its fine layers have a row for each 4 frames, and its coarse ones for each 16."""
    return Graph(
        {"window": Input(20, 2, 32)},
        [
            Layer("fine1", "window", fine, 4, -1, stride=2),
            _residual("fine2", "fine1", fine, 3, -1),
            Layer("coarse1", "fine2", coarse, 4, stride=4),
            _residual("coarse2", "coarse1", coarse, 3, -1),
            _residual("coarse3", "coarse2", coarse, 3, -3, 3),
            Layer("up", "coarse3", 4 * fine, split=4, added="fine2"),
            _residual("sharp1", "up", fine, 3, -2, 2),
            _residual("sharp2", "sharp1", fine, 3, -1),
            # For each of the 4 frames: the log odds of the onset, and then of an upward first motion.
            Layer("onset", "sharp2", 8, 3, -1, relu=False),
        ],
    )


class Network(torch.nn.Module):
    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.graph = graph
        self.layers = {layer.name: layer for layer in graph.layers}
        channels = {name: one.channels for name, one in graph.inputs.items()}
        self.linear = torch.nn.ModuleDict()
        for layer in graph.layers:
            self.linear[layer.name] = torch.nn.Linear(layer.taps * channels[layer.source], layer.channels)
            channels[layer.name] = layer.channels // layer.split

    def forward(self, inputs: Mapping[str, torch.Tensor], *wanted: str) -> list[torch.Tensor]:
        """Tensors have the shape (batch, rows, channels)."""
        known = {name: self._taken(name, x) for name, x in inputs.items()}

        def value(name: str) -> torch.Tensor:
            if name not in known:
                layer = self.layers[name]
                y = self._convolved(layer, value(layer.source))
                y = y + value(layer.added).reshape(y.shape) if layer.added else y
                y = functional.relu(y) + value(layer.kept) if layer.kept else y
                if layer.relu:
                    y = functional.hardtanh(y, 0, 255 / VALUE_STEPS)
                    # Rounded behind the gradient's back, which so passes straight through.
                    y.data.mul_(VALUE_STEPS).add_(0.5).floor_().div_(VALUE_STEPS)
                known[name] = y.reshape(len(y), y.shape[1] * layer.split, -1)
            return known[name]

        return [value(name) for name in wanted]

    def _taken(self, name: str, x: torch.Tensor) -> torch.Tensor:
        if (form := self.graph.inputs.get(name)) is None:
            return x
        steps = (x * form.gain).round_().clamp_(-INPUT_ZERO, 255 - INPUT_ZERO)
        return steps.div_(VALUE_STEPS).reshape(len(x), -1, form.channels)

    def integers(self, name: str) -> tuple[torch.Tensor, torch.Tensor]:
        """A layer's weights and biases, as the core has them."""
        weight, bias = (one.detach() for one in self.linear[name].parameters())
        return (weight * WEIGHT_STEPS).round_().clamp_(-127, 127), (bias * WEIGHT_STEPS * VALUE_STEPS).round_().clamp_(
            -32767, 32767
        )

    def _convolved(self, layer: Layer, x: torch.Tensor) -> torch.Tensor:
        linear, (batch, rows, channels) = self.linear[layer.name], x.shape
        weight, bias = (
            one - one.detach() + rounded / steps
            for one, rounded, steps in zip(
                linear.parameters(), self.integers(layer.name), (WEIGHT_STEPS, WEIGHT_STEPS * VALUE_STEPS), strict=True
            )
        )
        if layer.taps == layer.stride and layer.offset == 0:
            return functional.linear(x.reshape(batch, rows // layer.stride, -1), weight, bias)
        after = layer.offset + layer.dilation * (layer.taps - 1) - (layer.stride - 1)
        # As an image one pixel high with its channels last, which PyTorch convolves several times as fast.
        image = functional.pad(x, (0, 0, -layer.offset, after)).unsqueeze(1).permute(0, 3, 1, 2)
        weight = weight.view(layer.channels, 1, layer.taps, channels).permute(0, 3, 1, 2)
        y = functional.conv2d(image, weight, bias, (1, layer.stride), 0, (1, layer.dilation))
        return y.permute(0, 2, 3, 1).squeeze(1)
