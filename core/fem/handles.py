"""Objects that keep their owner alive, and that the owner can list with no cycle of references.

A region needs its domain, and a domain lists its regions. If both held each other, a dropped mesh
would stay in memory until the next garbage collection. So the attributes of a region lie in a
*record*, which the domain holds and which knows no domain. The region itself is a *handle*: that
record together with the domain. A record has one handle at a time, and gets a new one on demand.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

H = TypeVar("H", bound="Handle")


def lasting_state(cls: type, attributes: dict[str, Any]) -> dict[str, Any]:
    """Return what a copy or a pickle needs: the attributes that are no cached properties."""
    return {
        name: value
        for name, value in attributes.items()
        if not isinstance(getattr(cls, name, None), cached_property)
    }


class Record(Generic[H]):
    """The attributes of a handle, without its owner."""

    def __init__(self, cls: type[H], attributes: dict[str, Any]) -> None:
        self._cls, self.attributes = cls, attributes
        self._live: Callable[[], H | None] | None = None

    def handle(self, owner: Handle | None) -> H:
        """Return the handle that is in use, or else a new one."""
        found = self._live and self._live()
        return self.attach(object.__new__(self._cls), owner) if found is None else found

    def attach(self, handle: H, owner: Handle | None) -> H:
        """Make an object the handle of this record."""
        handle.record, handle._owner, handle.__dict__ = self, owner, self.attributes
        self._live = weakref.ref(handle)
        return handle

    def __reduce__(self) -> tuple[object, ...]:
        return Record, (self._cls, {}), lasting_state(self._cls, self.attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.attributes.update(state)


class Handle:
    """An object with an owner. None of its attributes may lead to itself or to the owner."""

    __slots__ = ("__dict__", "__weakref__", "_owner", "record")
    _owner: Any
    record: Record[Self]

    def __init__(self, owner: Handle | None) -> None:
        Record(type(self), {}).attach(self, owner)

    def __reduce__(self) -> tuple[object, ...]:
        return Record.handle, (self.record, self._owner)

    def __copy__(self) -> Self:
        return Record(type(self), lasting_state(type(self), vars(self))).handle(self._owner)
