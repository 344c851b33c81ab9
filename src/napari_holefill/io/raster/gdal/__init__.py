"""What all rasters that GDAL reads have in common."""
