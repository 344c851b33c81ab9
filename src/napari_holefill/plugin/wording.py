"""Messages from below speak of keywords and flags. In the viewer they name its controls."""

import re

_CONTROLS = {
    "max_hole_size": "largest hole",
    "max_distance": "reach",
    "max_edge": "longest edge",
    "min_area": "least area",
    "max_area": "greatest area",
    "depth_scale": "depth scale",
    "nodata": "no-data value",
}
_PHRASES = {
    r"add --nodata (\S+?)(?=\.?(?:\s|$))": r"give \1 as the no-data value",
    r"add --spatial-dims 3": "use settings that fill in 3-D",
    r"add --overwrite if you mean to replace it": "write to another folder",
    r"drop --uncertainty": "do not ask for the uncertainty",
    r"run without --resume": "untick “keep what is done already”",
    r"^lower is above upper": "The lower limit is above the upper limit",
    r" and channel_axis=\w+| with channel_axis=\w+": "",
}


def in_viewer_words(message: str) -> str:
    """Return a message without the names of keywords and flags.

    Examples
    --------
    >>> in_viewer_words("To treat them as holes, add --nodata -9999.")
    'To treat them as holes, give -9999 as the no-data value.'
    >>> in_viewer_words("max_edge must be a positive length.")
    '“longest edge” must be a positive length.'
    """
    for pattern, phrase in _PHRASES.items():
        message = re.sub(pattern, phrase, message)
    # Only as a word of its own: a file may be called dem_nodata.tif.
    keywords = rf"(?<!\S)({'|'.join(_CONTROLS)})(?=\s|[.,](?:\s|$))"
    message = re.sub(keywords, lambda found: f"“{_CONTROLS[found[1]]}”", message)
    flags = r"(?<!\S)--([a-z][a-z-]*)(?= does not apply| takes)"
    return re.sub(flags, lambda found: f"The setting “{found[1].replace('-', ' ')}”", message)
