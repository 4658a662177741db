import pickle

import numpy as np
import pytest

from bluepick import Tile


def test_a_tile_is_made_written_and_read(tmp_path):
    tile = Tile.make((16, 14, 8), dims=3, spp=2, effort="fast", seed=4)
    assert tile.array.shape == (8, 14, 16, 2, 3) and tile.score()["step"] < 0.5
    assert tile.score(temporal="none") != tile.score()
    for name in ["t.npy", "t.exr"]:
        tile.write(tmp_path / name)
        assert (Tile.read(tmp_path / name).array == tile.array).all()
    assert (np.load(tmp_path / "t.npy") == pickle.loads(pickle.dumps(tile)).array).all()
    assert (Tile.make((16, 14, 8), dims=3, spp=2, init=tile, steps=0).array == tile.array).all()


def test_samples_repeat_and_broadcast():
    tile = Tile.read("builtin-2d")
    y, x, dimension = np.ogrid[:128, :128, :2]
    assert (tile.sample(x - 128, y + 256, 33, 0, dimension) == tile.array[3, :, :, 0]).all()
    assert tile.sample(5, 6, index=1) != tile.sample(5, 6) == tile.array[0, 6, 5, 0, 0]


def test_mistakes_name_the_argument():
    for call, kind, words in [
        (lambda: Tile.make((16, 16)), ValueError, "`size`"),
        (lambda: Tile.make((16, 16, 8), domain="round"), ValueError, "`domain`.*toroidal"),
        (lambda: Tile.make((16, 16, 8), dims=17), ValueError, "dimensions"),
        (lambda: Tile(np.full((1, 2, 2, 1, 2), 1.5)), ValueError, "samples"),
        (lambda: Tile.read("builtin-2d").sample(0.5, 0), TypeError, "`x`"),
        (lambda: Tile.read("gone.npy"), FileNotFoundError, "gone.npy"),
    ]:
        with pytest.raises(kind, match=words):
            call()
