"""Between point clouds and images."""
