"""The arguments, shared by all readers, that settle what a file leaves open."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict


class Options(TypedDict, total=False):
    sheet: str | Sequence[str] | None
    encoding: str | None
    decimal: str | None
    dayfirst: bool | None
    codes: Mapping[Any, float | None] | None
    aliases: Mapping[Any, Any] | None


def check_options(options: Options) -> None:
    if unknown := [name for name in options if name not in Options.__annotations__]:
        raise TypeError(
            f"Unknown argument {some(unknown)}. Besides its own, every reader takes "
            f"{', '.join(Options.__annotations__)}."
        )
    if options.get("decimal") not in (None, ".", ","):
        raise ValueError(f"decimal= must be '.' or ',', not {options['decimal']!r}.")


def as_list(value: Any) -> list[Any]:
    """A list from nothing, one name or several."""
    if value is None:
        return []
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)


def some(values: Iterable[Any], limit: int = 5) -> str:
    """The first few values, quoted for a message."""
    values = list(values)
    shown = ", ".join(repr(v.item() if hasattr(v, "item") else v)[:80] for v in values[:limit])
    return shown + (f" and {len(values) - limit:,} more" if len(values) > limit else "")
