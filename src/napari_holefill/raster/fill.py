"""Fill the holes of an image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.streams import Stream
from napari_holefill.core.threads import Progress, watch
from napari_holefill.raster.in_memory import FillResult, fill_frames
from napari_holefill.raster.methods.labels.stacks import for_labels, stacked_axis
from napari_holefill.raster.methods.table import LABELS, METHODS, check_dims
from napari_holefill.raster.request.checks import Area, as_record, check_arguments
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.water import check_water
from napari_holefill.records import Raster


def fill(
    image: ArrayLike | Raster,
    mask: Area | None = None,
    *,
    method: str = "auto",
    region: str = "inside",
    nodata: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    spatial_dims: int | None = None,
    spacing: float | tuple[float, ...] | None = None,
    max_hole_size: int | None = None,
    max_distance: float | None = None,
    exclude: Area | None = None,
    guide: ArrayLike | Raster | None = None,
    lower: ArrayLike | Raster | None = None,
    upper: ArrayLike | Raster | None = None,
    period: float | None = None,
    wrap: bool | None = None,
    invert_mask: bool = False,
    fill_water: bool | str = False,
    progress: Progress | None = None,
    **method_options: Any,
) -> FillResult:
    """Fill the missing pixels of an image, a volume, or each frame of a stack.

    A dask or zarr array gives a lazy result, which is computed in tiles; see docs/large-data.md.

    Parameters
    ----------
    image : (..., rows, columns) array, Raster or xarray.DataArray
        NaN, infinity, `nodata` and a masked array's mask are missing. A record from `read` brings
        its own no-data value, channel axis and spacing.
    mask : bool array, Raster or path, optional
        More pixels to fill, whatever `region` and `max_hole_size` say. It has the image's shape, or
        lacks its channel axis and any leading axes. A file may hold an image or polygons.
    method
        See docs/methods.md.
    region : {"inside", "all"}
        "inside" fills enclosed holes and narrow cracks, and leaves the collar around the data.
    nodata
        One or several values that mark missing pixels.
    channel_axis
        The axis of colours or bands.
    axes
        A letter for each axis, such as "TCZYX": T is time, Z depth, C the channel, and I a set of
        independent images. By default, the file or the DataArray says. `auto` fills a frame from
        its neighbours along T or Z too. The frames of a bare array are independent.
    spatial_dims : {2, 3}, optional
        With 2, each frame is filled alone, whatever its axes. With 3, `auto`, `spline`, `nc` and
        `pinc` fill the last three axes, besides the channels, as a volume.
    spacing : ([slice step,] row step, column step), optional
        The pixel size. Only its ratios matter.
    max_hole_size
        Leave holes of more pixels than this.
    max_distance
        Leave pixels that are further than this many pixels from measured ones.
    exclude : bool array, Raster or path, optional
        An area that is neither filled nor used as data, shaped like `mask`. It overrules `mask`.
    guide : array or Raster, optional
        Another image of the same place, such as a colour frame or a coarser elevation model. It
        may have channels and holes. `auto` learns what it predicts; other methods refuse it.
    lower, upper : number, array, Raster, "rows" or "columns", optional
        Limits on the true values of the missing pixels. "rows" and "columns" are the straight
        lines between measured pixels. `auto` takes limits as evidence; other methods are clipped.
    period
        The step after which values repeat, such as 360 for directions or 2π for a wrapped phase.
    wrap
        Whether the last column lies beside the first, as in a panorama. By default it does only
        in a map that circles the globe.
    invert_mask
        Fill where `mask` is 0. This suits a mask that marks the valid pixels, as GDAL's do.
    fill_water : {False, True, "all"}
        Give each void whose shore is level the height of that shore; see docs/terrain.md. With
        "all", every hole is made level.
    progress
        Called now and then with the share done. An exception that it raises cancels the work.
        A lazy result does no work here.
    **method_options
        The method's own options.

    Returns
    -------
    FillResult
        The filled `data`, the mask `filled`, the `uncertainty` and the `report`.

    Raises
    ------
    ValueError
        If an argument does not fit the image, or if nothing is measured. The message says which.

    Notes
    -----
    A mask, bound or guide that is a record with a position is resampled onto the image's grid.
    Named axes are matched by their names. Pixels that an earlier fill made up are never data.

    Examples
    --------
    >>> import numpy as np
    >>> ramp = np.add.outer(np.arange(5.0), np.arange(5.0))
    >>> ramp[2, 2] = np.nan
    >>> round(float(fill(ramp).data[2, 2]), 6)
    4.0
    """
    chosen = METHODS.find(method)
    settings = chosen.settings(method_options)
    if is_labels := settings.get("measure") == "labels":
        chosen = LABELS
        named = as_record(image) if axes is None else as_record(image).with_axes(axes)
        spatial_dims = 3 if spatial_dims is None and stacked_axis(named) else spatial_dims
    given = check_arguments(
        image,
        mask,
        region=region,
        nodata=nodata,
        channel_axis=channel_axis,
        axes=axes,
        spatial_dims=spatial_dims,
        spacing=spacing,
        max_hole_size=max_hole_size,
        max_distance=max_distance,
        exclude=exclude,
        guide=guide,
        lower=lower,
        upper=upper,
        period=period,
        wrap=wrap,
        invert_mask=invert_mask,
        fill_water=fill_water,
    )
    check_water(given, settings)
    check_dims(chosen, given.dims)
    if guide is not None and chosen.name != "auto":
        raise ValueError(f"Method {chosen.name!r} uses no guide; use auto, or leave the guide out.")
    if is_labels:
        given = for_labels(given)
    elif given.raster.classes and chosen.name == "auto":
        chosen, settings = METHODS["nearest"], {}
    if chosen.name != "auto":
        given = replace(given, linked=())
    if is_lazy(given.raster.data):
        from napari_holefill.raster.tiled.result import fill_lazily  # dask is slow to load.

        return fill_lazily(given, chosen, settings)
    frames = Frames.of(given).with_data()
    with watch(progress):
        return fill_frames(frames, chosen, settings)


def report_streams(result: Any, with_error: bool) -> list[Stream]:
    """Return what to compute with a lazy result's images, so that its report costs no more."""
    return [] if isinstance(result, FillResult) else result._report_streams(with_error)
