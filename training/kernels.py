"""Builds and calls kernels.cpp. Run as a script, it checks them and their gradients against the plain versions."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from model import Guide, PixelNetworks


@functools.cache
def library() -> ctypes.CDLL:
    flags = [
        "-std=c++17",
        "-O3",
        "-march=native",
        "-mprefer-vector-width=512",
        "-fno-math-errno",
        "-fno-strict-aliasing",
        "-shared",
        "-fPIC",
    ]
    with tempfile.TemporaryDirectory() as folder:
        built = str(Path(folder, "kernels.so"))
        subprocess.run(["c++", *flags, "-o", built, Path(__file__).with_suffix(".cpp")], check=True)
        return ctypes.CDLL(built)


def each_frame(name: str, sizes: list[int], *arrays: Tensor | None) -> None:
    assert arrays[0] is not None
    for frame in range(len(arrays[0])):
        pointers = (ctypes.c_void_p(None if array is None else array[frame].data_ptr()) for array in arrays)
        getattr(library(), name)(*sizes, *pointers)


class Mix(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, pixels: Tensor, decided: Tensor, parameters: Tensor) -> Tensor:
        frames, _, _, height, width = pixels.shape
        context.inputs = [pixels.half(), decided.contiguous(), parameters.expand(frames, -1)]
        context.sizes = [height, width, *context.inputs[0].stride()[2:4]]
        blend = torch.empty(frames, 12, height, width)
        each_frame("mix", context.sizes, *context.inputs, blend, None, None, None)
        return blend

    @staticmethod
    def backward(context: Any, *d_outputs: Tensor) -> tuple[None, Tensor, Tensor]:
        _, decided, parameters = context.inputs
        d_decided = torch.zeros_like(decided)
        d_parameters = torch.zeros(parameters.shape)
        each_frame("mix", context.sizes, *context.inputs, None, d_outputs[0].contiguous(), d_decided, d_parameters)
        return None, d_decided, d_parameters.sum(0)


class Exchange(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, state: Tensor, albedo: Tensor, controls: Tensor, step: int) -> Tensor:
        context.inputs = [state.contiguous(), albedo.contiguous(), controls.contiguous()]
        context.sizes = [*state.shape[-2:], step]
        result = torch.empty(state.shape)
        each_frame("exchange", context.sizes, *context.inputs, result, None, None, None, None)
        return result

    @staticmethod
    def backward(context: Any, *d_outputs: Tensor) -> tuple[Tensor | None, ...]:
        d_inputs = [torch.zeros_like(values) for values in context.inputs]
        result = torch.empty_like(d_inputs[0])
        each_frame("exchange", context.sizes, *context.inputs, result, d_outputs[0].contiguous(), *d_inputs)
        return *d_inputs, None


def mix(pixels: Tensor, decided: Tensor, networks: PixelNetworks) -> Tensor:
    parameters = torch.cat([values.flatten() for values in networks.parameters()])
    blend: Tensor = Mix.apply(pixels, decided, parameters)
    return blend


def accelerated(guide: Guide) -> Guide:
    """For frames of whole cells, whose width is a multiple of sixteen."""
    guide.mix = mix
    guide.exchange = Exchange.apply
    return guide


def check() -> None:
    torch.manual_seed(0)
    pixels = torch.rand(2, 16, 14, 24, 40).half().float()[..., 4:, 8:]
    cells = torch.rand(2, 16, 32, 5, 8)
    d_result = torch.randn(2, 4, 20, 32)
    guide = Guide()

    def outcome() -> list[Tensor]:
        result = guide(pixels, cells)
        return [result, *torch.autograd.grad(result, list(guide.parameters()), d_result)]

    plain = outcome()
    accelerated(guide)
    worst = max(
        float(((ours - theirs).norm() / theirs.norm()).detach()) for ours, theirs in zip(outcome(), plain, strict=True)
    )
    print(f"the result and the gradients differ by at most {worst:.1e} of their length")
    if not worst < 1e-3:
        raise SystemExit(1)


if __name__ == "__main__":
    check()
