"""Zarr arrays, xarray datasets and OME-Zarr images."""
