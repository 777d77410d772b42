"""A cache for one object's method."""

import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

Result = TypeVar("Result")


def remembering(method: Callable[..., Result], count: int) -> Callable[..., Result]:
    """It does not hold the object, so a fit's thousands of models are each freed at once, with their fields."""
    weak: Any = weakref.WeakMethod(method)
    return lru_cache(count)(lambda *arguments: weak()(*arguments))
