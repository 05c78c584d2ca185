"""The shipped networks in PyTorch, with their checkpoints' weights, from encoded inputs to raw outputs."""

import json
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from torch import Tensor
from torch.nn import functional as F

CHECKPOINTS = Path(__file__).parents[2] / "checkpoints"
NAMES = ["cornerdet", "rejector", "recog", "marker-pose", "marker-label", "foot", "lift"]
MARKERS = 53


def rms_norm(rows: Tensor) -> Tensor:
    return rows * torch.rsqrt((rows * rows).mean(-1, keepdim=True) + 1e-5)


class ShippedNetwork(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        super().__init__()
        with safe_open(CHECKPOINTS / f"{name}.safetensors", "pt") as file:
            self.model: dict[str, Any] = json.loads(file.metadata()["embercap"])["model"]
            keys = file.keys()
            tensors = {key: file.get_tensor(key) for key in keys}
        self.name = name
        # Burn stores a dense layer's weights as (inputs, outputs), and PyTorch as (outputs, inputs).
        transposed = {key: tensor.T.contiguous() if tensor.dim() == 2 else tensor for key, tensor in tensors.items()}
        self.weights = torch.nn.ParameterDict({key.replace(".", "/"): tensor for key, tensor in transposed.items()})
        self.paths = {"/".join(key.split(".")[:end]) for key in tensors for end in range(key.count(".") + 1)}

    def input_shape(self) -> list[int]:
        """Returns the shape of one input. For marker-pose, that is all the views of a cloud."""
        match self.name:
            case "cornerdet":
                return [1, 1, *[self.model["patch"]] * 2]
            case "rejector" | "recog":
                return [1, 1, *[self.model["view"]["side"]] * 2]
            case "foot":
                return [1, 1, *[self.model["side"]] * 2]
            case "marker-pose":
                return [self.model["rendering"]["views"], 4, *[self.model["rendering"]["side"]] * 2]
            case "marker-label":
                return [1, MARKERS, 3 + self.weights["encoder/first/weight"].shape[1]]
        return [1, self.weights["input/weight"].shape[1]]

    def list_entries(self, path: str) -> list[str]:
        """Returns the paths of the modules in the list at `path`."""
        return [f"{path}/{index}" for index in range(32) if f"{path}/{index}" in self.paths]

    def dense(self, path: str, rows: Tensor) -> Tensor:
        return F.linear(rows, self.weights[f"{path}/weight"], self.weights.get(f"{path}/bias"))

    def convolve(self, path: str, maps: Tensor, stride: int = 1, padding: int | None = None) -> Tensor:
        weight = self.weights[f"{path}/convolution/weight"]
        bias = self.weights[f"{path}/convolution/bias"]
        return F.conv2d(maps, weight, bias, stride, int(weight.shape[2]) // 2 if padding is None else padding)

    def trunk(self, path: str, layers: list[dict[str, int]], maps: Tensor) -> Tensor:
        for unit, layer in zip(self.list_entries(path), layers, strict=True):
            maps = F.relu(self.convolve(unit, maps, layer["stride"], layer["padding"]))
        return maps

    def convolve_chain(self, path: str, maps: Tensor, stride: int = 1) -> Tensor:
        for index, unit in enumerate(self.list_entries(f"{path}/units")):
            maps = self.convolve(unit, F.relu(maps) if index else maps, stride)
        return maps

    def convnet(self, images: Tensor) -> list[Tensor]:
        features = self.trunk("stages", self.model["layers"]["convolutions"], images).flatten(1)
        outputs = []
        for head in self.list_entries("heads"):
            rows = features
            for layer in self.list_entries(f"{head}/hidden"):
                rows = F.relu(self.dense(layer, rows))
            outputs.append(self.dense(f"{head}/output", rows))
        return outputs

    def foot(self, images: Tensor) -> list[Tensor]:
        features = self.trunk("stem/units", self.model["backbone"]["stem"], images)
        heatmaps: list[Tensor] = []
        for stage in self.list_entries("stages/stages"):
            maps = self.convolve_chain(f"{stage}/convolutions", torch.cat([features, *heatmaps], 1))
            heatmaps = [self.convolve(f"{stage}/head", F.relu(maps))]
        return heatmaps

    def exchange(self, path: str, branches: list[Tensor]) -> list[Tensor]:
        for index, branch in enumerate(self.list_entries(f"{path}/branches")):
            for block in self.list_entries(branch):
                branches[index] = F.relu(branches[index] + self.convolve_chain(f"{block}/branch", branches[index]))

        fused = []
        for target, paths in enumerate(self.list_entries(f"{path}/paths")):
            total = branches[target]
            for source, maps in enumerate(branches):
                if source > target:
                    coarse = self.convolve_chain(f"{paths}/{source}", maps)
                    total = total + F.interpolate(coarse, scale_factor=2.0 ** (source - target))
                elif source < target:
                    total = total + self.convolve_chain(f"{paths}/{source}", maps, 2)
            fused.append(F.relu(total))
        return fused

    def marker_pose(self, images: Tensor) -> list[Tensor]:
        features = self.trunk("stem/units", self.model["backbone"]["stem"], images)
        total: list[Tensor] = []
        for net in [f"{super_stage}/hrnet" for super_stage in self.list_entries("super_stages")]:
            branches = [F.relu(self.convolve(f"{net}/transition", torch.cat([features, *total], 1)))]
            heatmaps = self.convolve(f"{net}/head", branches[0])
            for stage in self.list_entries(f"{net}/stages"):
                branches.append(F.relu(self.convolve(f"{stage}/new_branch", branches[-1], 2)))
                for exchange in self.list_entries(f"{stage}/exchanges"):
                    branches = self.exchange(exchange, branches)
                heatmaps = heatmaps + self.convolve(f"{stage}/head", branches[0])
            total = [heatmaps + total[0] if total else heatmaps]
        return [*total, self.convolve("depth_heads/0", branches[0])]

    def marker_label(self, tokens: Tensor) -> list[Tensor]:
        heads = self.model["heads"]
        head_size = self.model["width"] // heads

        # Attention decays with distance, over a different length in each head.
        points = tokens[..., :3]
        decay_lengths = (0.06 * 20 ** torch.linspace(0, 1, heads))[:, None, None]
        bias = -(points[:, None, :, None] - points[:, None, None]).square().sum(-1).sqrt() / decay_lengths
        positions = F.pad(points[:, None] / (0.3 * decay_lengths).sqrt(), [0, 1], value=1.0)
        query_positions = F.pad(positions, [head_size, 0])

        rows = self.dense("encoder/second", F.relu(self.dense("encoder/first", tokens[..., 3:])))
        for layer in self.list_entries("encoder/layers"):
            normalised = rms_norm(rows)
            query, key, value = (
                self.dense(f"{layer}/{part}", normalised).reshape(-1, MARKERS, heads, head_size).transpose(1, 2)
                for part in ["query", "key", "value"]
            )
            weights = torch.softmax((query * head_size**-0.5) @ key.transpose(2, 3) + bias, -1)
            means = weights @ torch.cat([value, positions], 3) - query_positions
            rows = rows + self.dense(f"{layer}/output", means.transpose(1, 2).flatten(2))
            rows = rows + self.dense(f"{layer}/narrow", F.relu(self.dense(f"{layer}/widen", rms_norm(rows))))
        return [self.dense("labels", rms_norm(rows))]

    def lift(self, features: Tensor) -> list[Tensor]:
        rows = self.dense("input", features)
        for block in self.list_entries("blocks"):
            rows = rows + self.dense(f"{block}/second", F.relu(self.dense(f"{block}/first", rms_norm(rows))))
        rows = rms_norm(rows)
        return [self.dense(head, rows) for head in ["places", "errors"]]

    def forward(self, inputs: Tensor) -> Tensor:
        # The suit's three networks have no method of their name: they share `convnet`.
        architecture = getattr(self, self.name.replace("-", "_"), self.convnet)
        outputs = architecture(inputs)
        return torch.cat(outputs, 1) if len(outputs) > 1 else outputs[0]
