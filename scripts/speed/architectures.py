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


def normalised(rows: Tensor) -> Tensor:
    return rows * torch.rsqrt((rows * rows).mean(-1, keepdim=True) + 1e-5)


class Shipped(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        super().__init__()
        with safe_open(CHECKPOINTS / f"{name}.safetensors", "pt") as file:
            self.model: dict[str, Any] = json.loads(file.metadata()["embercap"])["model"]
            keys = file.keys()
            tensors = {key: file.get_tensor(key) for key in keys}
        self.name = name
        # Burn keeps a dense layer's weights by input, PyTorch by output.
        turned = {key: value.T.contiguous() if value.dim() == 2 else value for key, value in tensors.items()}
        self.weights = torch.nn.ParameterDict({key.replace(".", "/"): value for key, value in turned.items()})
        self.paths = {"/".join(key.split(".")[:end]) for key in tensors for end in range(key.count(".") + 1)}

    def input_shape(self) -> list[int]:
        """Of one input, which for marker-pose is a cloud's views."""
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

    def each(self, path: str) -> list[str]:
        return [f"{path}/{index}" for index in range(32) if f"{path}/{index}" in self.paths]

    def dense(self, path: str, rows: Tensor) -> Tensor:
        return F.linear(rows, self.weights[f"{path}/weight"], self.weights.get(f"{path}/bias"))

    def unit(self, path: str, maps: Tensor, stride: int = 1, padding: int | None = None) -> Tensor:
        weight, bias = (self.weights[f"{path}/convolution/{part}"] for part in ["weight", "bias"])
        return F.conv2d(maps, weight, bias, stride, int(weight.shape[2]) // 2 if padding is None else padding)

    def trunk(self, path: str, layers: list[dict[str, int]], maps: Tensor) -> Tensor:
        for unit, layer in zip(self.each(path), layers, strict=True):
            maps = F.relu(self.unit(unit, maps, layer["stride"], layer["padding"]))
        return maps

    def chain(self, path: str, maps: Tensor, stride: int = 1) -> Tensor:
        for index, unit in enumerate(self.each(f"{path}/units")):
            maps = self.unit(unit, F.relu(maps) if index else maps, stride)
        return maps

    def convnet(self, images: Tensor) -> list[Tensor]:
        features, outputs = self.trunk("stages", self.model["layers"]["convolutions"], images).flatten(1), []
        for head in self.each("heads"):
            rows = features
            for layer in self.each(f"{head}/hidden"):
                rows = F.relu(self.dense(layer, rows))
            outputs.append(self.dense(f"{head}/output", rows))
        return outputs

    def foot(self, images: Tensor) -> list[Tensor]:
        features = self.trunk("stem/units", self.model["backbone"]["stem"], images)
        heatmaps: list[Tensor] = []
        for stage in self.each("stages/stages"):
            maps = self.chain(f"{stage}/convolutions", torch.cat([features, *heatmaps], 1))
            heatmaps = [self.unit(f"{stage}/head", F.relu(maps))]
        return heatmaps

    def exchange(self, path: str, branches: list[Tensor]) -> list[Tensor]:
        for index, branch in enumerate(self.each(f"{path}/branches")):
            for block in self.each(branch):
                branches[index] = F.relu(branches[index] + self.chain(f"{block}/branch", branches[index]))
        fused = []
        for target, paths in enumerate(self.each(f"{path}/paths")):
            total = branches[target]
            for source, maps in enumerate(branches):
                if source > target:
                    coarse = self.chain(f"{paths}/{source}", maps)
                    total = total + F.interpolate(coarse, scale_factor=2.0 ** (source - target))
                elif source < target:
                    total = total + self.chain(f"{paths}/{source}", maps, 2)
            fused.append(F.relu(total))
        return fused

    def marker_pose(self, images: Tensor) -> list[Tensor]:
        features = self.trunk("stem/units", self.model["backbone"]["stem"], images)
        total: list[Tensor] = []
        for net in [f"{super_stage}/hrnet" for super_stage in self.each("super_stages")]:
            branches = [F.relu(self.unit(f"{net}/transition", torch.cat([features, *total], 1)))]
            heatmaps = self.unit(f"{net}/head", branches[0])
            for stage in self.each(f"{net}/stages"):
                branches.append(F.relu(self.unit(f"{stage}/new_branch", branches[-1], 2)))
                for exchange in self.each(f"{stage}/exchanges"):
                    branches = self.exchange(exchange, branches)
                heatmaps = heatmaps + self.unit(f"{stage}/head", branches[0])
            total = [heatmaps + total[0] if total else heatmaps]
        return [*total, self.unit("depth_heads/0", branches[0])]

    def marker_label(self, tokens: Tensor) -> list[Tensor]:
        heads, points = self.model["heads"], tokens[..., :3]
        size = self.model["width"] // heads
        fadings = (0.06 * 20 ** torch.linspace(0, 1, heads))[:, None, None]
        bias = -(points[:, None, :, None] - points[:, None, None]).square().sum(-1).sqrt() / fadings
        places = F.pad(points[:, None] / (0.3 * fadings).sqrt(), [0, 1], value=1.0)
        query_positions = F.pad(places, [size, 0])
        rows = self.dense("encoder/second", F.relu(self.dense("encoder/first", tokens[..., 3:])))
        for layer in self.each("encoder/layers"):
            scaled = normalised(rows)
            query, key, value = (
                self.dense(f"{layer}/{part}", scaled).reshape(-1, MARKERS, heads, size).transpose(1, 2)
                for part in ["query", "key", "value"]
            )
            weights = torch.softmax((query * size**-0.5) @ key.transpose(2, 3) + bias, -1)
            means = weights @ torch.cat([value, places], 3) - query_positions
            rows = rows + self.dense(f"{layer}/output", means.transpose(1, 2).flatten(2))
            rows = rows + self.dense(f"{layer}/narrow", F.relu(self.dense(f"{layer}/widen", normalised(rows))))
        return [self.dense("labels", normalised(rows))]

    def lift(self, features: Tensor) -> list[Tensor]:
        rows = self.dense("input", features)
        for block in self.each("blocks"):
            rows = rows + self.dense(f"{block}/second", F.relu(self.dense(f"{block}/first", normalised(rows))))
        rows = normalised(rows)
        return [self.dense(head, rows) for head in ["places", "errors"]]

    def forward(self, inputs: Tensor) -> Tensor:
        outputs = getattr(self, self.name.replace("-", "_"), self.convnet)(inputs)
        return torch.cat(outputs, 1) if len(outputs) > 1 else outputs[0]
