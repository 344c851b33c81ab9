"""Point the camera at a hole."""

from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats

# A hole is shown this many screen pixels wide, which leaves room for what lies around it.
_SHOWN_WIDTH = 240


def camera_of(viewer: Any) -> Any:
    """Return the viewer's camera, which napari 0.9 moved."""
    return viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera


def shows_all(viewer: Any) -> bool:
    """Tell whether the view is the one that napari fits to the layers, or nearly so."""
    camera = camera_of(viewer)
    zoom, centre = camera.zoom, camera.center
    viewer.fit_to_view()
    if np.allclose(camera.center, centre) and zoom < 1.5 * camera.zoom:
        return True
    camera.zoom, camera.center = zoom, centre
    return False


def frame_points(viewer: Any, world: Floats, least_width: float = 0.0) -> None:
    """Centre the view on (points, 2 or 3) world coordinates, and zoom to them."""
    low, high, camera = world.min(axis=0), world.max(axis=0), camera_of(viewer)
    camera.center = tuple((low + high) / 2)
    camera.zoom = _SHOWN_WIDTH / (max(float((high - low).max()), least_width) or 1.0)


def face(viewer: Any, normal: Floats) -> None:
    """Turn the 3-D view to look at a surface from the side of its `normal`, in world z, y, x."""
    view = -np.asarray(normal, float) / (np.linalg.norm(normal) or 1.0)
    if view.any():
        # Seen from above or below, north is up. Otherwise height is.
        up = (0.0, -1.0, 0.0) if abs(view[0]) > 0.95 else (1.0, 0.0, 0.0)
        camera_of(viewer).set_view_direction(tuple(view), up)
