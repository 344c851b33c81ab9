"""The table of measurements, as rows and as text."""

from dataclasses import dataclass, field, fields
from typing import Any

from napari_holefill.raster.measurement.csv_text import as_csv
from napari_holefill.raster.measurement.propagation import rounded
from napari_holefill.raster.paragraph import percent
from napari_holefill.records import Raster


@dataclass(frozen=True, slots=True)
class Measurement:
    """One quantity of one region.

    `measured_only` leaves the holes out. `value`, `std`, `low` and `high` are the mean, the
    standard deviation and the 95% interval over samples of the fill. The two shares are those of
    the region's pixels that were made up, and that are still missing and so count nowhere.
    `caution` says why the interval may not hold, or is empty.
    """

    frame: str
    channel: int
    region: int
    quantity: str
    unit: str
    measured_only: float
    value: float
    std: float
    low: float
    high: float
    share_made_up: float
    share_missing: float
    caution: str = ""


@dataclass(frozen=True, eq=False)
class Measurements:
    """A table of measurements. It prints the quantities that suit the data.

    Attributes
    ----------
    rows
        One for each frame, channel, region and quantity, in that order.
    notes
        The sentences that belong under the table.
    difference
        The image less the reference, if there is one, as a record that `write` takes.
    """

    rows: tuple[Measurement, ...]
    notes: tuple[str, ...]
    difference: Raster | None = field(default=None, repr=False)
    _suited: tuple[str, ...] | None = field(default=None, repr=False)

    def columns(self) -> dict[str, list[Any]]:
        """Return the table, column by column. `pandas.DataFrame` takes it."""
        return {f.name: [getattr(row, f.name) for row in self.rows] for f in fields(Measurement)}

    def to_csv(self) -> str:
        """Return the table as comma-separated text."""
        return as_csv(self.columns())

    def __str__(self) -> str:
        """Return the table, lined up, and its notes."""
        places, rows = varying(self), suited(self)
        cells = [
            [*places, "quantity", "unit", "measured only", "filled", "95% interval", "made up"]
        ]
        for row in rows:
            figures = row.measured_only, row.value, row.low, row.high
            alone, value, low, high = (rounded(figure, row.std) for figure in figures)
            # Control characters in a file's unit are shown, and not obeyed.
            unit = "".join(c if c.isprintable() else repr(c)[1:-1] for c in row.unit)
            interval = f"{low} to {high}{mark_of(row)}"
            place = [str(getattr(row, name)) for name in places]
            cells.append(
                [*place, row.quantity, unit, alone, value, interval, percent(row.share_made_up)]
            )
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        return "\n".join([*lines, "", *footnotes(rows), *self.notes])


def varying(table: Measurements) -> list[str]:
    """Return those of "frame", "channel" and "region" in which the rows differ."""
    names = ("frame", "channel", "region")
    return [name for name in names if len({getattr(row, name) for row in table.rows}) > 1]


def suited(table: Measurements) -> list[Measurement]:
    """Return the rows whose quantities suit the data."""
    return [row for row in table.rows if table._suited is None or row.quantity in table._suited]


def mark_of(row: Measurement) -> str:
    """Return what marks a row that has a caution."""
    return " *" if row.caution else ""


def footnotes(rows: list[Measurement]) -> list[str]:
    """Return the cautions of some rows, each with the quantities that it is about."""
    about: dict[str, dict[str, None]] = {}
    for row in rows:
        if row.caution:
            about.setdefault(row.caution, {})[row.quantity] = None
    return [f"* {', '.join(quantities)}: {caution}" for caution, quantities in about.items()]
