"""An attribute that is worked out when it is first read, without making other threads wait."""

import functools
from typing import Any, Self, TypeVar, overload

T = TypeVar("T")


class cached_property(functools.cached_property[T]):
    """`functools.cached_property` as it is from Python 3.12 on.

    That of 3.11 has one lock for all of a class's instances, so two threads cannot work on two of them at once. Without
    the lock, two threads that read one instance's attribute together may both work it out.
    """

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        assert self.attrname is not None
        return instance.__dict__.setdefault(self.attrname, self.func(instance))
