"""The search, under the name by which the viewer and the shell know it."""

from napari_holefill.points.search import SURFACES, search_cloud

__all__ = ["SURFACES", "search_cloud"]
