"""The sizes by which a large frame is cut up."""

import math
from dataclasses import dataclass

from napari_holefill.core.chunked.windows import Tiling


@dataclass(frozen=True)
class Scales:
    """Lengths in pixels. All are multiples of `bin`, a power of 2: the coarsest pixel of a void.

    A frame of up to `whole` pixels is one tile. A larger one has tiles of `side`, each filled with
    a `margin` and faded into its neighbours over `feather` on either side of their border. Pixels
    that have no data within `deep` come from an overview of their void, which has up to `solved`
    missing pixels.
    """

    whole: int
    side: int
    margin: int
    feather: int
    bin: int
    deep: int
    solved: int

    def tiling(self, shape: tuple[int, ...]) -> Tiling:
        """Return the tiles of a frame."""
        return Tiling(shape, shape if math.prod(shape) <= self.whole else (self.side,) * len(shape))


SCALES = {
    2: Scales(whole=2048**2, side=1024, margin=128, feather=16, bin=8, deep=48, solved=2_500_000),
    3: Scales(whole=256**3, side=128, margin=32, feather=4, bin=4, deep=12, solved=1_200_000),
}
