"""The learned part of the guide. It only ever chooses weights; docs/guide.md says how, and src/guide does the same."""

from torch import Tensor, nn

from training.model.fusion import Fusion
from training.model.spatial import Spatial
from training.model.temporal import Temporal


class Guide(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.temporal = Temporal()
        self.spatial = Spatial()
        self.fusion = Fusion()

    def forward(self, pixels: Tensor, cells: Tensor, is_measured: Tensor) -> Tensor:
        """[example, RGBA, y, x], before fusion."""
        return self.spatial(self.temporal(pixels, cells, is_measured))
