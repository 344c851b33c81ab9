"""Optional dependencies."""

from importlib.util import find_spec


def require(module: str, extra: str, purpose: str) -> None:
    """Raise a ValueError that names the extra to install, unless `module` can be imported."""
    if find_spec(module) is None:
        raise ValueError(f'{purpose} needs an extra: pip install "napari-holefill[{extra}]".')
