"""rivals.py decode|average|denoise FOLDER OUT: what a user could do in place of bluepick. Prints its seconds.

The OpenEXR C++ library reads on all cores. Starting Python and loading the denoiser are not counted.
"""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR


def layer(channels: Any, name: str, letters: str = "RGB") -> Any:
    return np.stack([channels[f"{name}.{letter}"].pixels for letter in letters], axis=-1).astype(np.float32)


def mean(channels: Any) -> Any:
    planes = [
        [value.pixels for name, value in channels.items() if name.startswith("cand") and name.endswith(letter)]
        for letter in "RGB"
    ]
    return np.stack([np.mean(plane, axis=0, dtype=np.float32) for plane in planes], axis=-1)


class Denoiser:
    """Open Image Denoise on HDR colour, with albedo and normal."""

    def __init__(self, height: int, width: int) -> None:
        import pyoidn

        self.device = pyoidn.Device(pyoidn.OIDN_DEVICE_TYPE_CPU)
        self.device.commit()
        self.filter = pyoidn.Filter(self.device, pyoidn.OIDN_FILTER_TYPE_RT)
        self.images = np.zeros((4, height, width, 3), np.float32)
        slots = [pyoidn.OIDN_IMAGE_COLOR, pyoidn.OIDN_IMAGE_ALBEDO, pyoidn.OIDN_IMAGE_NORMAL, pyoidn.OIDN_IMAGE_OUTPUT]
        for slot, image in zip(slots, self.images, strict=True):
            self.filter.set_image(slot, image, pyoidn.OIDN_FORMAT_FLOAT3)
        self.filter.set_bool("hdr", True)
        self.filter.commit()

    def __call__(self, channels: Any) -> Any:
        self.images[:3] = mean(channels), layer(channels, "albedo"), layer(channels, "normal", "XYZ")
        self.filter.execute()
        if error := self.device.get_error():
            raise SystemExit(error)
        return self.images[3]


def main() -> None:
    mode, paths, out = sys.argv[1], sorted(Path(sys.argv[2]).glob("candidates.*.exr")), Path(sys.argv[3])
    out.mkdir(parents=True, exist_ok=True)
    OpenEXR.set_global_thread_count(len(os.sched_getaffinity(0)))
    low, high = OpenEXR.File(str(paths[0]), header_only=True).header()["dataWindow"]
    finish = Denoiser(*(high - low + 1)[::-1]) if mode == "denoise" else mean
    start = time.perf_counter()
    for path in paths:
        file = OpenEXR.File(str(path), separate_channels=True)
        if mode != "decode":
            header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
            picture = {"RGB": finish(file.channels()).astype(np.float16)}
            OpenEXR.File(header, picture).write(str(out / path.name.replace("candidates", "o")))
    print(json.dumps(time.perf_counter() - start))


if __name__ == "__main__":
    main()
