"""Check what a patch of another library is about to replace."""

import inspect
from collections.abc import Callable
from typing import Any


class PatchDoesNotFit(Exception):
    """A library has changed under one of the patches that docs/building.md lists."""


def patch_target(owner: Any, name: str, *parameters: str) -> Callable[..., Any]:
    """The function of this name, which must still have these parameters."""
    target = getattr(owner, name, None)
    if not callable(target) or tuple(inspect.signature(target).parameters) != parameters:
        raise PatchDoesNotFit(
            f"The build patches {owner.__name__}.{name}({', '.join(parameters)}), which has changed. "
            "See docs/building.md."
        )
    return target
