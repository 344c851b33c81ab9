"""Tools for pixel grids: groups, masks, distances, blurs and least squares."""
