"""Find the holes of a point cloud."""
