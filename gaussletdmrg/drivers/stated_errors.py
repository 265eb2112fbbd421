"""The error attributes that all results share."""

from typing import Any

ERROR_NAMES = ("truncation_error", "compression_error", "bond_error", "uncertainty")


def verdict_fields(result: Any) -> dict[str, Any]:
    """The errors of a driver's result, with `converged` and `message`, by name."""
    return {name: getattr(result, name) for name in (*ERROR_NAMES, "converged", "message")}
