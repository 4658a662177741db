"""Cleans a target with Open Image Denoise, which costs far less than converging it."""

import functools
from typing import Any

import numpy as np
import pyoidn

from training.clip import ALBEDO, NORMAL, Array


@functools.cache
def device() -> Any:
    made = pyoidn.Device(pyoidn.OIDN_DEVICE_TYPE_CPU)
    made.commit()
    return made


def denoised(**images: Array) -> Array:
    network = pyoidn.Filter(device(), "RT")
    images = {name: np.ascontiguousarray(image, np.float32) for name, image in images.items()}
    output = np.empty_like(next(iter(images.values())))
    for name, image in (images | {"output": output}).items():
        network.set_image(name, image, pyoidn.OIDN_FORMAT_FLOAT3)
    if "color" in images:
        network.set_bool("hdr", True)
        network.set_bool("cleanAux", True)
    network.set_quality(pyoidn.OIDN_QUALITY_HIGH)
    network.commit()
    network.execute()
    network.release()
    return output


def cleaned(picture: Array, passes: Array) -> Array:
    """[y, x, RGBA], with the denoiser set as Blender sets it. Alpha stays as it is."""
    albedo = denoised(albedo=passes[..., ALBEDO].clip(0, 1))
    colour = denoised(color=picture[..., :3], albedo=albedo, normal=denoised(normal=passes[..., NORMAL]))
    return np.dstack([colour, picture[..., 3]])


def with_cleaned(picture: Array, passes: Array) -> Array:
    """A target as a clip holds it."""
    return np.stack([picture, cleaned(picture, passes)])
