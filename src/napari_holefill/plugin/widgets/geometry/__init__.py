"""The widgets for point clouds and meshes."""
