"""Named tuples that have more fields than they unpack to."""

from typing import Any, Self


class ExtraFields:
    """Gives a named tuple further fields that are read by name only, as `os.stat_result` has.

    Programs unpack these tuples, so their length cannot change. A subclass declares each further
    field with its default, and `_replace` sets it.
    """

    def _replace(self, **changes: Any) -> Self:
        extra = {name: changes.pop(name) for name in self._extra() if name in changes}
        changed: Self = super()._replace(**changes)  # type: ignore[misc]
        vars(changed).update(vars(self), **extra)
        return changed

    def _all_fields(self) -> dict[str, Any]:
        return super()._asdict() | self._extra()  # type: ignore[misc]

    def _extra(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).__annotations__}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._all_fields().items())
        return f"{type(self).__name__}({fields})"
