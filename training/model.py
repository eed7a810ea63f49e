"""The two networks, as lists of layers. The same lists are run here by PyTorch, and exported for the core to run."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch.nn import functional

from training.frames import BLOCK_FRAMES, CELL_FEATURES, CELL_FRAMES, INPUT_ZERO

# The core's arithmetic is of bytes, so training rounds as it does. cpp/src/kernels/network.hpp has the same numbers.
VALUE_STEPS, WEIGHT_STEPS = 16, 64
"""How many steps of a byte stand for 1."""
_LARGEST = 255 / VALUE_STEPS
_LARGEST_SUM = 2**15 - 1
# Half precision is only faster where the processor has it.
ROUGH = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32


class Input(NamedTuple):
    channels: int
    frames: int
    """That one row stands for."""
    largest: int = 255
    """Of its bytes."""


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
    lift: int = 0
    """Added to a layer's values, and taken off by the one that adds them, so that they may be negative."""


class Graph(NamedTuple):
    inputs: Mapping[str, Input]
    layers: Sequence[Layer]


def _residual(name: str, source: str, channels: int, taps: int, offset: int, dilation: int = 1) -> Layer:
    return Layer(name, source, channels, taps, offset, dilation, kept=source)


def detector(prompt: bool = False, fine: int = 32, deep: int = 48, far: int = 32, sharp: int = 16) -> Graph:
    """Its layers have a row for each 16, 64 and 256 frames. It looks 560 frames ahead, and a `prompt` one 64."""
    past = [
        Layer("fine", "rises", fine, 3, -2),
        Layer("site", "shape", deep),
        Layer("mid1", "fine", deep, 4, stride=4, added="site"),
        _residual("mid2", "mid1", deep, 3, -2),
        Layer("far1", "mid2", far, 4, stride=4),
        _residual("far2", "far1", far, 3, -2),
        _residual("far3", "far2", far, 3, -6, 3),
        _residual("far4", "far3", far, 2, -7, 7),
        # With a relu of its own at zero, the far branch dies in training.
        Layer("down", "far4", 4 * deep, offset=-1 if prompt else 0, split=4, lift=4),
        Layer("context", "mid2", deep, added="down", kept="mid2"),
    ]
    usual_end = [
        # The largest probability in each block, so that the layers below can sleep through quiet ones.
        Layer("wake", "context", 1, 3, -1, relu=False),
        _residual("ahead1", "context", deep, 3, 0, 2),
        _residual("ahead2", "ahead1", deep, 3, -1),
        Layer("up", "ahead2", 4 * fine, split=4, added="fine"),
        Layer("sharp1", "up", sharp, 3),
        _residual("sharp2", "sharp1", sharp, 3, -1),
        Layer("phases", "sharp2", 4, relu=False),
    ]
    prompt_end = [
        # The far branch is up to a span out of date, so this covers the time since.
        _residual("recent", "context", deep, 3, -4, 2),
        Layer("before", "recent", 4 * deep, offset=-1, split=4, lift=4),
        Layer("prompt1", "fine", deep, 2, -1, added="before"),
        _residual("prompt2", "prompt1", deep, 3, -3, 2),
        _residual("prompt3", "prompt2", deep, 3, -2, 2),
        Layer("prompt4", "prompt3", fine, 3, -1),
        Layer("phases", "prompt4", 4, relu=False),
    ]
    inputs = {
        "rises": Input(CELL_FEATURES, CELL_FRAMES, INPUT_ZERO + 120),
        "shape": Input(CELL_FEATURES, BLOCK_FRAMES, INPUT_ZERO + 60),
    }
    return Graph(inputs, past + (prompt_end if prompt else usual_end))


def timer(fine: int = 16, coarse: int = 32) -> Graph:
    """Its fine layers have a row for each 4 frames, and its coarse ones for each 16."""
    return Graph(
        {"window": Input(36, 4)},
        [
            Layer("fine1", "window", fine, 2),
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
        self.rounds = True
        """Whether values and weights are rounded as the core's are. Without that it learns twice as fast."""
        self.watcher: Callable[[Layer, torch.Tensor], None] | None = None
        """Is shown each layer's source."""

    def forward(self, inputs: Mapping[str, torch.Tensor], *wanted: str) -> list[torch.Tensor]:
        """Inputs are the core's bytes. Tensors have the shape (batch, rows, channels)."""
        kind = torch.float32 if self.rounds else ROUGH
        known = {name: x.to(kind, copy=True).sub_(INPUT_ZERO).div_(VALUE_STEPS) for name, x in inputs.items()}

        def value(name: str) -> torch.Tensor:
            if name not in known:
                layer = self.layers[name]
                if self.watcher is not None:
                    self.watcher(layer, value(layer.source))
                y = self._convolved(layer, value(layer.source))
                y = y + value(layer.added).reshape(y.shape) if layer.added else y
                y = functional.relu(y) + value(layer.kept) if layer.kept else y
                if layer.relu:
                    y = functional.hardtanh(y, -layer.lift, _LARGEST - layer.lift)
                if layer.relu and self.rounds:
                    # Rounded behind the gradient's back, which so passes straight through.
                    y.data.mul_(VALUE_STEPS).add_(0.5).floor_().div_(VALUE_STEPS)
                known[name] = y.reshape(len(y), y.shape[1] * layer.split, -1)
            return known[name]

        return [value(name).float() for name in wanted]

    def integers(self, name: str) -> tuple[torch.Tensor, torch.Tensor]:
        """A layer's weights and biases, as the core has them but for any lift."""
        weight, bias = (one.detach() for one in self.linear[name].parameters())
        # The core adds these four products before it guards against overflow: two from each of two groups of four.
        fours = (weight * WEIGHT_STEPS).view(len(weight), -1, 2, 2, 2)
        of_one_sign = (fours.abs().sum((2, 4), keepdim=True) + fours.sum((2, 4), keepdim=True).abs()) / 2
        source = self.graph.inputs.get(self.layers[name].source)
        # Rounding the four may add 2.
        most = _LARGEST_SUM // (source.largest if source else 255) - 2
        held = (fours / (of_one_sign / most).clamp_(min=1)).round_().clamp_(-127, 127)
        return held.view(weight.shape), (bias * WEIGHT_STEPS * VALUE_STEPS).round_()

    def _convolved(self, layer: Layer, x: torch.Tensor) -> torch.Tensor:
        linear, (batch, rows, channels) = self.linear[layer.name], x.shape
        if self.rounds:
            steps = WEIGHT_STEPS, WEIGHT_STEPS * VALUE_STEPS
            pairs = zip(linear.parameters(), self.integers(layer.name), steps, strict=True)
            weight, bias = (one - one.detach() + rounded / own for one, rounded, own in pairs)
        else:
            weight, bias = (one.to(x.dtype) for one in linear.parameters())
        if layer.taps == layer.stride and layer.offset == 0:
            return functional.linear(x.reshape(batch, rows // layer.stride, -1), weight, bias)
        after = layer.offset + layer.dilation * (layer.taps - 1) - (layer.stride - 1)
        # As an image one pixel high with its channels last, which PyTorch convolves several times as fast.
        image = functional.pad(x, (0, 0, -layer.offset, after)).unsqueeze(1).permute(0, 3, 1, 2)
        weight = weight.view(layer.channels, 1, layer.taps, channels).permute(0, 3, 1, 2)
        y = functional.conv2d(image, weight, bias, (1, layer.stride), 0, (1, layer.dilation))
        return y.permute(0, 2, 3, 1).squeeze(1)
