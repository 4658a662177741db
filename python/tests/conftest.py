import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def shot():
    """Eight noisy candidates of a drifting pattern, exact as halves, and the pattern."""
    frame, y, x, channel = np.ogrid[:12, :24, :28, :3]
    truth = (0.5 + 0.3 * np.sin(0.3 * (x + 0.4 * frame) + channel) * np.cos(0.2 * y)).astype(np.float32)
    noise = np.random.default_rng(1).uniform(0.1, 1.9, (12, 8, 24, 28, 1))
    return (truth[:, None] * noise).astype(np.float16).astype(np.float32), truth


@pytest.fixture(scope="session")
def command():
    return str(Path(sys.executable).with_name("bluepick"))
