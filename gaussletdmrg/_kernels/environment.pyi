from collections.abc import Sequence
from typing import Any

def extend(
    environment: Any,
    terms: Sequence[Any],
    tensor: Any,
    extended: Any,
    orthonormal: bool,
    n_threads: int,
    flips: tuple[Any, Any] | None = ...,
) -> None: ...
def move_center(isometry: Any, center: Any, following: Any, moved: Any, n_threads: int) -> None: ...
