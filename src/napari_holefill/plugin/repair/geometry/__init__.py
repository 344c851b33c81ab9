"""The same for point clouds and meshes, whose holes are found once and filled one by one."""
