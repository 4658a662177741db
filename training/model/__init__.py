"""The learned part of the guide. It only ever chooses weights; docs/guide.md says how, and src/guide does the same."""

from torch import nn

from training.model.fusion import Fusion
from training.model.spatial import LARGE, SMALL, Spatial
from training.model.temporal import Temporal


class Guide(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.temporal = Temporal()
        self.spatial = Spatial(*LARGE)
        self.fusion = Fusion()
        self.preview = Spatial(*SMALL)
