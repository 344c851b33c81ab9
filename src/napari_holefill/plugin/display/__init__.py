"""Ways to look at a repair: the camera, outlines, shaded relief and the surface in 3-D."""
