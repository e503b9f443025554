"""References that are weak, or that compare by identity."""

from __future__ import annotations

import weakref
from typing import Any


class WeakLink:
    """Refers back to an owner without keeping it alive; call it to get the owner, or None.

    With no cycles between them, a model's objects are freed as soon as the model is dropped. Unlike
    a bare weak reference, a copied or pickled link refers to the copy of its target.
    """

    def __init__(self, target: Any) -> None:
        self._target = None if target is None else weakref.ref(target)

    def __call__(self) -> Any:
        return self._target and self._target()

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return WeakLink, (self(),)


class WeakMethod:
    """A method of an owner, which it does not keep alive."""

    def __init__(self, owner: Any, name: str) -> None:
        self.owner, self.name = WeakLink(owner), name

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if (owner := self.owner()) is None:
            raise ReferenceError(f"The object whose {self.name} is called no longer exists.")
        return getattr(owner, self.name)(*args, **kwargs)


class Same:
    """Equal to another only if both hold the very same object, which they keep alive."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.thing is self.thing

    def __hash__(self) -> int:
        return id(self.thing)
