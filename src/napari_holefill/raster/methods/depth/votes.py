"""Let each filled pixel of a depth frame agree with the pixels around it that look like it.

The measured and the filled pixels on some rings around it vote with their planes. The weights have
the form that `offers` gives, and the pixel again takes the weighted median.
"""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.methods.depth.median import VARIANCE, choose_surface
from napari_holefill.raster.methods.depth.offers import FAINT, Scene, colour_change

# As in `offers.CUES`.
CUES = {
    "the logarithm of the distance": (-0.6, 1.0, 0.3),
    "the difference in the guide": (-0.3, -0.4, 0.0),
    "the sharpest edge of the guide on the way": (-0.7, -0.7, 0.0),
    "it was measured": (-0.6, -0.7, 0.0),
    "the logarithm of its variance": (0.0, 0.1, 0.0),
    "it is farther than the pixel's own choice": (0.0, 0.3, 0.0),
    "it is nearer than the pixel's own choice": (0.0, -0.1, 0.0),
}

_ANGLES, _RADII = np.arange(12) * np.pi / 6, np.array([1.4, 3.2, 5.9, 10.2, 16.2])
_SPOKES = np.rint(
    np.stack([np.outer(np.sin(_ANGLES), _RADII), np.outer(np.cos(_ANGLES), _RADII)], axis=-1)
).astype(np.int64)
_LOG_RADII = np.log(1 + _RADII)
MOST_VOTES = 1 + len(_ANGLES) * len(_RADII)
_BATCH = 4000


def voters_of(scene: Scene, chosen: Floats) -> Floats:
    """Return each pixel's nearness, slopes, variance and its logarithm; NaN if it has no value."""
    voters = np.zeros((*scene.known.shape, 5))
    voters[..., :3] = scene.planes[..., :3]
    voters[~scene.known, 0] = np.nan
    voters[scene.rows, scene.columns, :4] = chosen
    # Only a measured pixel has no variance at all.
    voters[scene.rows, scene.columns, VARIANCE] += 1e-30
    voters[scene.rows, scene.columns, 4] = np.log1p(chosen[:, VARIANCE])
    return voters


def agreed(scene: Scene, chosen: Floats, weights: Floats) -> Floats:
    """Return the `chosen` planes of the missing pixels after the vote."""
    voters, result = voters_of(scene, chosen), np.empty(chosen.shape)

    def vote(start: int) -> None:
        part = slice(start, start + _BATCH)
        _vote(voters, scene.colours, scene.rows[part], scene.columns[part], weights, result[part])

    map_threads(vote, range(0, len(result), _BATCH))
    return result


@kernel
def list_votes(voters: Floats, colours: Floats, y: int, x: int, votes: Floats, cues: Floats) -> int:
    """Write the votes on pixel (y, x), its own first, and their `CUES`. Return their number."""
    height, width, _ = voters.shape
    for k in range(4):
        votes[k, 0] = voters[y, x, k]
    for c in range(cues.shape[1]):
        cues[0, c] = voters[y, x, 4] if c == 4 else 0.0
    count = 1
    for spoke in range(len(_SPOKES)):
        barrier = 0.0
        for ring in range(len(_RADII)):
            down, across = _SPOKES[spoke, ring, 0], _SPOKES[spoke, ring, 1]
            v, u = y + down, x + across
            if not (0 <= v < height and 0 <= u < width) or np.isnan(voters[v, u, 0]):
                break
            change = np.log(1 + colour_change(colours, y, x, v, u) / FAINT) if colours.size else 0.0
            barrier = max(barrier, change)
            for k in range(4):
                votes[k, count] = voters[v, u, k]
            votes[0, count] -= voters[v, u, 1] * down + voters[v, u, 2] * across
            lead = votes[0, count] - voters[y, x, 0]
            differs = lead * lead / (lead * lead + 4)
            cue = cues[count]
            cue[0], cue[1], cue[2] = _LOG_RADII[ring], change, barrier
            cue[3], cue[4] = voters[v, u, 3] == 0, voters[v, u, 4]
            cue[5], cue[6] = differs * (lead < 0), differs * (lead > 0)
            count += 1
    return count


@kernel
def _vote(
    voters: Floats, colours: Floats, rows: Ints, columns: Ints, weights: Floats, result: Floats
) -> None:
    votes, odds = np.empty((4, MOST_VOTES)), np.empty(MOST_VOTES)
    cues = np.empty((MOST_VOTES, len(weights)))
    for i in range(len(rows)):
        count = list_votes(voters, colours, np.int64(rows[i]), np.int64(columns[i]), votes, cues)
        for k in range(count):
            total = 0.0
            for c in range(len(weights)):
                total += weights[c] * cues[k, c]
            odds[k] = total
        choose_surface(votes, odds, count, result[i])
