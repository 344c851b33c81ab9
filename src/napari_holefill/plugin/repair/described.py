"""The layers that show a state, described off the GUI thread."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy, sample_of
from napari_holefill.plugin.layers.channels import channel_of
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.outputs import (
    REPORT_KEY,
    changed_layer,
    mask_layer,
    uncertainty_layer,
)
from napari_holefill.plugin.repair.result import whole_report
from napari_holefill.plugin.repair.state import Assembly
from napari_holefill.plugin.repair.windows import in_any_channel

Described = dict[tuple[str, int], LayerData]
"""Layers by their role and their channel."""


def described(now: Assembly, states: Sequence[Mapping[str, Any]]) -> Described:
    """Describe the result, the mask and, as far as it is known, the uncertainty."""
    record, is_split = now.record, len(states) > 1
    layers: Described = {}
    summary = whole_report(now).summary()
    for channel, state in enumerate(states):
        own = channel_of(record, channel) if is_split else record
        _, options, _ = layers["image", channel] = changed_layer(own, state, "filled")
        options["metadata"][REPORT_KEY] = summary
        if is_split:  # Channels are told apart by their colours, and pink would add to them.
            options["colormap"] = state["colormap"]
    filled = in_any_channel(now.filled, record) if is_split else now.filled
    mask = mask_layer(own, filled, states[0], "filled pixels", "orange")
    mask[1]["visible"] = False
    return layers | {("mask", 0): mask} | described_uncertainty(now, states)


def described_uncertainty(now: Assembly, states: Sequence[Mapping[str, Any]]) -> Described:
    """Describe the uncertainty of each channel. Until it is known, it is NaN where filled."""
    record, sigma, layers = now.record, now.known_uncertainty, {}
    if sigma is None:
        sigma = np.where(now.filled, np.float32(np.nan), np.float32(0))
    for channel, state in enumerate(states):
        own, deviations = record, sigma
        if len(states) > 1:
            own, deviations = (
                channel_of(record, channel),
                np.take(sigma, channel, record.channel_axis),
            )
        if is_lazy(deviations):
            top = 2.5 * (whole_report(now).expected_rmse or 0.0)
        else:
            stated = sample_of(deviations[deviations > 0])
            top = float(np.quantile(stated, 0.98)) if stated.size else 0.0
        if top or len(states) == 1 or now.known_uncertainty is None:
            layers["uncertainty", channel] = uncertainty_layer(own, deviations, state, top)
    return layers
