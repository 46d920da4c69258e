"""What `set_output` asked of a transformer. This relies on its `_sklearn_output_config`."""

from typing import Any

from sklearn import get_config


def wanted_output(transformer: Any) -> str:
    """Return "default", "pandas" or "polars"."""
    requested = getattr(transformer, "_sklearn_output_config", {}).get("transform")
    return requested or get_config()["transform_output"]
