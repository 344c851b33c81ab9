"""Between records and napari layers."""
