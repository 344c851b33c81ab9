"""A paragraph on a fill, for the methods section of a paper."""

from collections.abc import Mapping
from typing import Any

from napari_holefill.core.phrases import counted, figure
from napari_holefill.core.report import Report
from napari_holefill.records.history import this_release

_PINC = (
    'Landström, Nellros, Jonsson and Thurley, "Image reconstruction by prioritized incremental '
    'normalized convolution" (2011)'
)
_CSRBF = 'Kojekine, Taniguchi, Hagiwara and Savchenko, "Using CSRBF for surface retouching"'
_SOURCES = {
    "spline": 'Smith and Wessel, "Gridding with continuous curvature splines in tension" (1990)',
    "nc": 'Knutsson and Westin, "Normalized and differential convolution" (1993)',
    "pinc": _PINC,
    "adaptive-nc": _PINC,
    "csrbf": _CSRBF,
    "lcsrbf": _CSRBF,
}


def methods_paragraph(
    report: Report,
    share_filled: float,
    *,
    unit: str | None = None,
    scale: float = 1.0,
    at_least: bool = False,
) -> str:
    """Describe a fill in whole sentences.

    `scale` turns the stored values into `unit`. `at_least` tells that the expected error is a lower
    bound. A setting "sample" is the seed of the random sample that was kept.
    """
    software = f"napari-holefill {this_release()}"
    if not report.holes_filled:
        return f"No value was filled by {software}."
    settings = dict(report.settings)
    seed = settings.pop("sample", None)
    sentences = [
        f'Missing values were filled with {software}, using the method "{report.method}" '
        f"({_listed(settings)}).",
        f"This made up {percent(share_filled)} of the values, in "
        f"{counted(report.holes_filled, 'hole')}. All other values were left as measured.",
    ]
    if left := sum(entry.holes for entry in report.left):
        were = "was" if left == 1 else "were"
        sentences.append(f"{counted(left, 'missing area')} {were} left unfilled.")
    if (error := report.expected_rmse) is None:
        sentences.append("The error of the filled values was not estimated.")
    else:
        amount = (
            f"{'at least ' * at_least}{figure(float(f'{error * abs(scale):.2g}'))} {unit or ''}"
        )
        sentences.append(
            f"The expected root-mean-square error of the best guess is {amount.strip()}. This does "
            "not include the error of the instrument."
        )
    if seed is not None:
        sentences.append(
            f"The filled values are one random sample with realistic texture (seed {seed}), and "
            "not the best guess."
        )
    source = _SOURCES.get(report.method)
    sentences.append(f"Cite {software}{f', and for the method {source}' if source else ''}.")
    return " ".join(sentences)


def _listed(settings: Mapping[str, Any]) -> str:
    """Name the settings that have a value, but not the shape of a pixel that is square."""
    shown = [
        f"{name.replace('_', ' ')}: {f'{value:.6g}' if isinstance(value, float) else value}"
        for name, value in settings.items()
        if value is not None and (name, value) != ("pixel_aspect", 1)
    ]
    return "; ".join(shown) or "no settings"


def percent(share: float) -> str:
    """Return a share in percent, such that a small one does not show as none."""
    return f"{100 * share:.1f}%" if share >= 0.01 else f"{100 * share:.2g}%"
