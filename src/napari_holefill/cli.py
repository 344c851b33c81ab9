"""The `holefill` command."""

import inspect
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console
from rich.progress import Progress as ProgressBar

from napari_holefill.core.arrays import Array
from napari_holefill.core.options import BOUND_RULES, Option
from napari_holefill.core.threads import Progress, stage, watch
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import check_destination, check_folder, read, write
from napari_holefill.io.records import Raster
from napari_holefill.raster.compare import compare
from napari_holefill.raster.fill import fill
from napari_holefill.raster.hints import zero_hint
from napari_holefill.raster.methods import METHODS, find_method

# typer exports only a subclass of the error that it raises for a wrong command line.
_USAGE_ERROR: Any = typer.BadParameter.__base__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)


def _option(help_: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help_, metavar=metavar, show_default=False)


Source = Annotated[Path, typer.Argument(metavar="IN", help="The file to read.")]
Region = Annotated[
    str, typer.Option(help="'inside' leaves the collar around the data; 'all' fills it too.")
]
NoData = Annotated[float | None, _option("A value that marks missing pixels.", "V")]
Mask = Annotated[Path | None, _option("An image that is not 0 on more pixels to fill.")]
Exclude = Annotated[Path | None, _option("An image that is not 0 on pixels to leave and not use.")]
MaxHoleSize = Annotated[int | None, _option("Leave holes larger than this.", "PIXELS")]
ChannelAxis = Annotated[int | None, _option("The axis of colours, if the file does not say.")]
Spacing = Annotated[
    tuple[float, float] | None, _option("The pixel size, if the file does not say.", "DY DX")
]


def _show_version(asked: bool) -> None:
    if asked:
        print(version("napari-holefill"))
        raise typer.Exit


@app.callback()
def _holefill(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Repair missing data in range images, elevation models and microscopy images."""


def _fill(
    source: Source,
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    method: Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")] = "auto",
    region: Region = "inside",
    nodata: NoData = None,
    mask: Mask = None,
    exclude: Exclude = None,
    max_hole_size: MaxHoleSize = None,
    channel_axis: ChannelAxis = None,
    spacing: Spacing = None,
    report: Annotated[
        Path | None, _option("Write the report, with the expected error.", "JSON")
    ] = None,
    filled_mask: Annotated[Path | None, _option("Write an image that is 1 where filled.")] = None,
    uncertainty: Annotated[Path | None, _option("Write each pixel's standard deviation.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Allow an output to replace an input.")
    ] = False,
    **given: Any,
) -> None:
    """Fill the holes of IN and write the result to OUT, in the format of its extension."""
    chosen = find_method(method)
    given = {name: value for name, value in given.items() if value is not None}
    bounds = {n: given[n] for n, o in chosen.options.items() if n in given and o.kind == "bound"}
    given |= {name: _read_bound(name, text) for name, text in bounds.items()}
    chosen.settings(given)
    if uncertainty and not chosen.has_uncertainty:
        raise ValueError(f"Method {method!r} gives no uncertainty; use auto.")
    inputs = [source, mask, exclude, *map(Path, bounds.values())]
    _check_outputs([target, filled_mask, uncertainty], report, [] if overwrite else inputs)
    raster = _read_source(source, nodata)
    with _progress_bar("Filling") as progress, watch(progress):
        middle = 0.6 if report or uncertainty else 1.0
        with stage(0.0, middle):
            result = fill(
                raster,
                _read_mask(mask),
                method=method,
                region=region,
                nodata=nodata,
                channel_axis=channel_axis,
                spacing=spacing,
                max_hole_size=max_hole_size,
                exclude=_read_mask(exclude),
                **given,
            )
        with stage(middle, 1.0):
            text = str(result.report) if report or uncertainty else result.report.summary()
    if uncertainty and result.uncertainty is None:
        raise ValueError("Too little is measured to calibrate an uncertainty; drop --uncertainty.")
    write(target, result)
    if filled_mask:
        write(filled_mask, result.record.overlay(result.filled.astype(np.uint8)))
    if uncertainty and result.uncertainty is not None:
        write(uncertainty, result.record.overlay(result.uncertainty))
    if report:
        write_text(report, result.report.to_json() + "\n")
    print(text)


@app.command("compare")
def _compare(
    source: Source,
    method: Annotated[
        list[str] | None, _option("A method to try; repeat it. Default: all.")
    ] = None,
    region: Region = "inside",
    nodata: NoData = None,
    mask: Mask = None,
    exclude: Exclude = None,
    max_hole_size: MaxHoleSize = None,
    channel_axis: ChannelAxis = None,
    spacing: Spacing = None,
    csv: Annotated[Path | None, _option("Write the table, with errors by distance.")] = None,
    plot: Annotated[Path | None, _option("Draw error against distance (.png, .svg, .pdf).")] = None,
) -> None:
    """Rank the methods by their error on holes cut in the measured part of IN."""
    for output in (csv, plot):
        _check_outputs([], output, [source, mask, exclude], remedy="name another file")
    raster = _read_source(source, nodata)
    with _progress_bar("Comparing") as progress:
        comparison = compare(
            raster,
            _read_mask(mask),
            methods=method or None,
            region=region,
            nodata=nodata,
            channel_axis=channel_axis,
            spacing=spacing,
            max_hole_size=max_hole_size,
            exclude=_read_mask(exclude),
            progress=progress,
        )
    print(comparison)
    if csv:
        write_text(csv, comparison.to_csv())
    if plot:
        from napari_holefill.raster.plots import save_error_plot  # matplotlib is slow to load.

        save_error_plot(plot, comparison)


def _method_parameters() -> list[inspect.Parameter]:
    """Make one flag for each option name that any method declares."""
    declared: dict[str, dict[str, Option]] = defaultdict(dict)
    for method in METHODS.values():
        for name, option in method.options.items():
            declared[name][method.name] = option
    parameters = []
    for name, by_method in declared.items():
        first = next(iter(by_method.values()))
        defaults = ", ".join(f"{method}: {option.default}" for method, option in by_method.items())
        kind = str if first.kind == "bound" else type(first.default)
        flag = _option(f"{first.help} Takes {first.accepts}. [{defaults}]")
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, flag],
            )
        )
    return parameters


def _read_source(path: Path, nodata: float | None) -> Raster:
    raster = read(path)
    if nodata is None and (hint := zero_hint(raster)):
        print(f"Note: {hint} They are kept as data; add --nodata 0 to fill them.", file=sys.stderr)
    return raster


def _read_mask(path: Path | None) -> Array | None:
    if path is None:
        return None
    raster = read(path)
    marked = (np.ma.getdata(raster.data) != 0) & ~raster.missing
    if raster.channel_axis is None:
        return marked
    channels = np.moveaxis(marked, raster.channel_axis, 0)
    if len(channels) in (2, 4):  # The last one is opacity.
        return channels[:-1].any(axis=0) & channels[-1]
    return channels.any(axis=0)


def _read_bound(name: str, text: str) -> Any:
    try:
        return text if text in BOUND_RULES else float(text)
    except ValueError:
        if not Path(text).is_file():
            raise ValueError(
                f"--{name} takes a number, 'rows', 'columns' or an image file, not {text!r}."
            ) from None
    raster = read(text)
    return np.ma.MaskedArray(raster.data, raster.missing)


def _check_outputs(
    images: list[Path | None],
    other: Path | None,
    inputs: list[Path | None],
    remedy: str = "add --overwrite if you mean to replace it",
) -> None:
    """Refuse, before any work, outputs that cannot be written or that would destroy something."""
    outputs = [path for path in (*images, other) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError("Two outputs have the same name; give each its own.")
    for path in outputs:
        (check_folder if path is other else check_destination)(path)
        if path.exists() and any(i and i.exists() and path.samefile(i) for i in inputs):
            raise ValueError(f"{path} is an input; {remedy}.")


@contextmanager
def _progress_bar(label: str) -> Iterator[Progress]:
    console = Console(stderr=True)
    with ProgressBar(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input gets one line."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            return int(app(arguments, prog_name="holefill", standalone_mode=False) or 0)
        except typer.Abort:
            print("Cancelled.", file=sys.stderr)
        except _USAGE_ERROR as error:
            print(error.format_message(), file=sys.stderr)
            return 2
        except (ValueError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
        except MemoryError:
            print("Error: there is not enough memory for this file.", file=sys.stderr)
    return 1


_own = list(inspect.signature(_fill).parameters.values())[:-1]
_fill.__signature__ = inspect.Signature(_own + _method_parameters())  # type: ignore[attr-defined]
_fill.__annotations__ = {p.name: p.annotation for p in inspect.signature(_fill).parameters.values()}
app.command("fill")(_fill)
