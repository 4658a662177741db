import multiprocessing
import os
import signal
import threading
import time

import numpy as np
import pytest

import bluepick


@pytest.mark.parametrize("pick", ["one", "subset", "blend"])
def test_every_mode_beats_the_mean(shot, pick):
    candidates, truth = shot
    frames = bluepick.optimize(candidates, pick=pick, fps=24)
    assert frames.shape == truth.shape and frames.dtype == np.float32
    ours, mean = (bluepick.evaluate(one, truth, fps=24).prelmse for one in (frames, candidates.mean(1)))
    assert ours < 0.6 * mean
    assert abs(bluepick.estimate(candidates, pick=pick, fps=24).vs_mean - ours / mean) < 0.2
    assert pick != "one" or (candidates == frames[:, None]).all(-1).any(1).all()


def test_one_render_is_blended(shot):
    candidates, truth = shot
    render = candidates.mean(1, keepdims=True)
    frames = bluepick.optimize(render, fps=24)
    assert np.array_equal(frames, bluepick.optimize(render, pick="blend", fps=24))
    ours, plain = (bluepick.evaluate(one, truth, fps=24).prelmse for one in (frames, render[:, 0]))
    assert ours < 0.6 * plain
    with pytest.raises(ValueError, match="candidates"):
        bluepick.estimate(render)


def test_type_and_memory_order_change_nothing(shot):
    candidates, truth = shot
    expected = bluepick.optimize(candidates, truth)
    unaligned = np.frombuffer(b"?" + candidates.tobytes(), np.float32, offset=1).reshape(candidates.shape)
    for form in [
        candidates.astype(np.float16),
        candidates.astype(np.float64),
        candidates.astype(">f4"),
        np.asfortranarray(candidates),
        candidates[:, :, ::-1].copy()[:, :, ::-1],
        np.repeat(candidates, 2, axis=3)[:, :, :, ::2].astype(np.float16, order="F"),
        unaligned,
        list(candidates),
    ]:
        assert (bluepick.optimize(form, truth.astype(np.float64, order="F"), threads=1) == expected).all()
    assert (bluepick.optimize(candidates, truth, seed=1) != expected).any()


def test_options_reach_the_model(shot):
    candidates, truth = shot

    def error(**model):
        return bluepick.evaluate(candidates[:, 0], truth, **model).prelmse

    assert error(temporal=np.array([2.0])) == error(temporal="none") > error() == error(fps=None, sigma=np.float64(2.1))
    assert error(view="reinhard", exposure=-1) < error() and error(taa=0.2) != error()


def test_streaming_gives_the_same_frames_and_layers_that_sum_to_them(shot):
    candidates, truth = shot
    key = candidates * np.random.default_rng(2).random(candidates.shape, np.float32)
    depth = np.broadcast_to(np.arange(28.0) // 9 + 1, (12, 24, 28))
    optimizer, frames = bluepick.Optimizer(pick="blend"), []
    for index, stack in enumerate(candidates):
        layers = {"key": key[index], "fill": stack - key[index]}
        layers = dict(reversed(layers.items())) if index % 2 else layers
        frames.append(optimizer.push(stack, albedo=truth[index], depth=depth[index], followed=layers))
    frames = [frame for frame in frames if frame] + list(optimizer.finish())
    whole = bluepick.optimize(candidates, albedo=truth, depth=depth, pick="blend")
    assert (np.array([frame.image for frame in frames]) == whole).all()
    assert (whole != bluepick.optimize(candidates, pick="blend")).any()
    assert all(np.allclose(f.followed["key"] + f.followed["fill"], f.image, rtol=0.005) for f in frames)
    with pytest.raises(ValueError, match="finished"):
        optimizer.push(candidates[0], followed=layers)


@pytest.mark.parametrize(
    "arguments, kind, words",
    [
        ({"pick": "two"}, ValueError, "`pick`.*subset"),
        ({"pik": "one"}, TypeError, "`pik`"),
        ({"seed": 1.5}, TypeError, "`seed`"),
        ({"seed": -1}, ValueError, "`seed`"),
        ({"fps": 0}, ValueError, "fps"),
        ({"threads": -2}, ValueError, "`threads`"),
        ({"guide": np.ones((3, 24, 28, 3))}, ValueError, "`guide` has 3 frames"),
        ({"albedo": np.ones((12, 5, 28, 3))}, ValueError, "albedo has shape"),
        ({"candidates": np.ones((12, 24, 28, 3))}, ValueError, "`candidates`.*frame, candidate"),
        ({"candidates": np.ones((2, 65, 4, 4, 3))}, ValueError, "65 candidates"),
        ({"candidates": np.ones((2, 1, 4, 4, 3)), "pick": "subset"}, ValueError, "blend"),
        ({"candidates": np.ones((2, 2, 4, 4, 3), complex)}, TypeError, "`candidates`"),
        ({"estimate": True}, TypeError, "bluepick.estimate"),
    ],
)
def test_mistakes_name_the_argument(shot, arguments, kind, words):
    with pytest.raises(kind, match=words) as raised:
        bluepick.optimize(**{"candidates": shot[0], **arguments})
    assert "--" not in str(raised.value)


@pytest.mark.parametrize("call", ["optimize", "evaluate", "tile"])
def test_another_thread_runs_meanwhile_and_ctrl_c_stops_it(shot, call):
    """None of these would end within hours."""
    endless = np.broadcast_to(shot[0][:1, :2, :4, :4], (5_000_000, 2, 4, 4, 3))
    large = np.broadcast_to(np.float32(0.5), (5_000_000, 256, 256, 3))
    calls = {
        "optimize": lambda: bluepick.optimize(endless, effort="best"),
        "evaluate": lambda: bluepick.evaluate(large, large),
        "tile": lambda: bluepick.Tile.make((32, 32, 8), steps=10**9),
    }
    interrupter = threading.Thread(target=lambda: (time.sleep(0.3), os.kill(os.getpid(), signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        interrupter.start()
        calls[call]()
    interrupter.join()


def test_lost_light_is_a_warning_and_the_default_keeps_it():
    candidates = 0.3 + 25 * (np.random.default_rng(1).random((12, 4, 48, 48, 1)) < 0.002) * np.ones(3)
    guide = np.full((12, 48, 48, 3), 0.35)
    with pytest.warns(UserWarning, match=r"lost 1\d\.\d% .* pick='subset'"):
        bluepick.optimize(candidates, guide, pick="one")
    assert bluepick.optimize(candidates, guide).mean() == pytest.approx(candidates.mean(), rel=0.02)


def test_a_forked_worker_can_go_on_where_its_parent_was():
    shot = np.random.default_rng(0).random((3, 2, 24, 24, 3), np.float32)
    expected = bluepick.optimize(shot)
    begun = bluepick.Optimizer()
    assert begun.push(shot[0]) is None

    def child():
        assert np.array_equal(bluepick.optimize(shot), expected)
        assert [begun.push(frame) for frame in shot[1:]] == [None, None]
        assert np.array_equal([picked.image for picked in begun.finish()], expected)

    worker = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    worker.start()
    worker.join(120)
    assert worker.exitcode == 0


def test_sample_counts_weigh_a_mean():
    shot = np.random.default_rng(0).random((1, 2, 24, 24, 3), np.float32)
    mean = (shot[:, 0] + 3 * shot[:, 1]) / 4
    assert np.allclose(bluepick.optimize(shot, mean, samples=[16, 48]), mean, atol=1e-6)
    with pytest.raises(ValueError, match="samples"):
        bluepick.optimize(shot, samples=[16])


def test_picks_and_scores_follow_a_vector_pass():
    candidates = np.random.default_rng(1).random((14, 8, 24, 64, 3))
    truth = np.full((14, 24, 64, 3), 0.5)
    vector = np.broadcast_to([2.0, 0, 2, 0], (14, 24, 64, 4))
    fixed, tracked = (bluepick.optimize(candidates, truth, vector=vector, pick="one", track=on) for on in (False, True))
    along = [bluepick.evaluate(frames, truth, vector=vector, track=True).prelmse for frames in (fixed, tracked)]
    assert along[1] < 0.7 * along[0]
    with pytest.raises(ValueError, match="track=True"):
        bluepick.evaluate(fixed, truth, vector=vector)
