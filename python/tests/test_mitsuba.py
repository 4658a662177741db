import mitsuba as mi
import numpy as np
import pytest

import bluepick
from bluepick import Tile
from bluepick.mitsuba import carried, render, render_candidates, tile_samples

SIDE = 32


@pytest.fixture(autouse=True)
def variant():
    mi.set_variant("llvm_ad_rgb")


def box(shift=0.0):
    scene = mi.cornell_box()
    scene["sensor"]["film"] = {"type": "hdrfilm", "width": SIDE, "height": SIDE, "rfilter": {"type": "box"}}
    scene["sensor"]["to_world"] = mi.ScalarTransform4f().translate([shift, shift, 0]) @ scene["sensor"]["to_world"]
    return mi.load_dict(scene)


def test_the_integrator_gets_the_tiles_own_values_in_pairs():
    class Echo(mi.SamplingIntegrator):
        def sample(self, scene, sampler, ray, medium=None, active=True):
            first, _, second = sampler.next_2d(), sampler.next_1d(), sampler.next_2d()
            return mi.Color3f(first.x, first.y, second.y), mi.Bool(True), []

    echo, tile = Echo(mi.Properties()), Tile.read("builtin-10d")
    assert (render(box(), tile, frame=19, integrator=echo) == tile.array[3, :SIDE, :SIDE, 0][..., [0, 1, 3]]).all()
    # Beyond a tile's dimensions the noise is white, and new in each frame.
    flat = Tile.read("builtin-2d")
    first, again = (render(box(), flat, frame=frame, integrator=echo) for frame in (0, 30))
    assert (first[..., :2] == again[..., :2]).all() and abs(
        np.corrcoef(first[..., 2].flat, again[..., 2].flat)[0, 1]
    ) < 0.15


def test_a_tile_is_carried_along_the_motion_unless_that_tears_it():
    tile = Tile.read("builtin-2d")
    # The surface was 1.4 pixels to the left, and one higher.
    vector = np.broadcast_to([-1.4, 1, 0, 0], (SIDE, SIDE, 4))
    places = carried(carried(None, vector), vector)
    moved, plain = (tile_samples(tile, (SIDE, SIDE), range(1), places=where) for where in (places, None))
    assert (moved[:, 2:, 3:] == plain[:, :-2, :-3]).all()
    assert (render(box(), tile, places=places) != render(box(), tile)).any()
    sheared = vector * np.arange(SIDE)[:, None, None]
    assert np.allclose(carried(None, sheared), [-1.4 * 15.5, -15.5])
    with pytest.raises(ValueError, match="places"):
        render(box(), tile, places=places[1:])


@pytest.mark.parametrize("kind", ["path", "volpath", "prb"])
def test_a_tiles_render_is_unbiased(kind):
    scene, integrator = box(), mi.load_dict({"type": kind, "max_depth": 6})
    ours = render(scene, Tile.read("builtin-10d"), spp=256, integrator=integrator, seed=3)
    theirs = np.array(mi.render(scene, integrator=integrator, spp=256))
    # Blocks below the lamp, whose edge is too noisy to tell anything.
    blocks = [image[8:].reshape(3, 8, 4, 8, 3).mean((1, 3)) for image in (ours, theirs)]
    assert abs(blocks[0] / blocks[1] - 1).max() < 0.06 and abs(blocks[0].sum() / blocks[1].sum() - 1) < 0.01


def test_a_tile_leaves_less_perceived_error_than_white_noise():
    scene = box()
    direct = {
        "integrator": mi.load_dict({"type": "direct", "emitter_samples": 1, "bsdf_samples": 0}),
        "antialias": False,
    }
    truth = np.broadcast_to(render(scene, spp=1024, seed=9, **direct), (14, SIDE, SIDE, 3))
    tiled, white = (
        bluepick.evaluate([render(scene, tile, frame=frame, **direct) for frame in range(14)], truth).prelmse
        for tile in (Tile.read("builtin-2d"), None)
    )
    assert tiled < 0.4 * white


def test_candidates_come_with_passes_that_the_command_finds(tmp_path):
    scenes = [box(shift) for shift in (-0.1, 0, 0.1)]
    frame = render_candidates(scenes[1], 4, spp=2, around=(scenes[0].sensors()[0], scenes[2].sensors()[0]))
    assert frame.candidates.shape == (4, SIDE, SIDE, 3) and (frame.candidates[0] != frame.candidates[1]).mean() > 0.8
    # The back wall is 4.9 away. The camera goes right and up, so the wall was further right and up before.
    assert np.allclose(frame.normal[10, 20], [0, 0, 1]) and abs(frame.depth[10, 20] - 4.95) < 0.1
    step = 0.1 / 4.9 * SIDE / 2 / np.tan(np.radians(39.3077 / 2))
    assert np.allclose(frame.vector[10, 20], step, rtol=0.02) and frame.albedo[16, 2, 0] > 5 * frame.albedo[16, 2, 1]

    frame.write(tmp_path / "c.exr")
    found = bluepick.inspect(tmp_path / "c.exr")
    assert found["candidates"] == 4 and len(found["passes"]) == 4 and not found["other_channels"]
    optimizer = bluepick.Optimizer(pick="blend")
    assert frame.push_to(optimizer) is None and len(list(optimizer.finish())) == 1


def test_a_scalar_variant_is_refused():
    mi.set_variant("scalar_rgb")
    with pytest.raises(ValueError, match="llvm_ad_rgb"):
        render(box())
