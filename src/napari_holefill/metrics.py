"""Measures of how like a reference an image is; docs/quality.md defines them.

Images are arrays or records. `mask` is True on the pixels to measure, and is shaped as for `fill`.
Pixels that the reference lacks are left out; so, with a warning, are those that the image lacks.
"""

from napari_holefill.restoration.metrics.measures import (
    mse,
    psnr,
    rmse,
    ssim,
    variogram,
    vmse,
    vpsnr,
)

__all__ = ["mse", "psnr", "rmse", "ssim", "variogram", "vmse", "vpsnr"]
