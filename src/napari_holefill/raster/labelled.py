"""The result of a fill as an xarray Dataset."""

from dataclasses import replace
from typing import Any

from napari_holefill.io.raster.labelled import to_xarray
from napari_holefill.records import Raster


class Labelled:
    """Gives a result, in memory or lazy, its `to_xarray`."""

    record: Raster
    filled: Any

    def to_xarray(self) -> Any:
        """Return the result as an xarray Dataset, with the input's coordinates and CRS.

        Returns
        -------
        xarray.Dataset
            The filled values under the input's name, or else as "data"; the mask "filled"; and
            "uncertainty" in the values' unit, if the method has one. A lazy result stays lazy.

        Raises
        ------
        ValueError
            If xarray is not installed.

        Examples
        --------
        >>> import napari_holefill as hf
        >>> list(hf.fill([[1, 0, 3]], nodata=0, method="nearest").to_xarray())
        ['data', 'filled']
        """
        record, sigma = self.record, self.uncertainty  # type: ignore[attr-defined]
        values = to_xarray(record)
        name = "data" if values.name in (None, "filled", "uncertainty") else values.name
        dataset = values.to_dataset(name=name)
        placing = {key: values.encoding[key] for key in values.encoding.keys() & {"grid_mapping"}}
        located = {key: values.attrs[key] for key in values.attrs.keys() & {"grid_mapping"}}
        marks = self.filled if record.history is None else record.history.filled
        meaning = {"long_name": "whether the value was made up by a fill"}
        dataset["filled"] = (values.dims, marks, meaning | located, placing)
        if sigma is not None:
            # With alpha declared, `overlay` would leave that channel out.
            units = to_xarray(replace(record, alpha=None).overlay(sigma, in_units=True)).attrs
            meaning = {"long_name": "standard deviation of the fill"}
            dataset["uncertainty"] = (values.dims, sigma, units | meaning | located, placing)
        return dataset
