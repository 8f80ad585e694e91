"""How results show in IPython and in a notebook."""

from typing import Any


class _Printed:
    """It shows as it prints. Within a list it shows as its one line of `repr`."""

    def __init_subclass__(cls) -> None:
        # IPython prefers a class's own `__repr__` to a method that it only inherits.
        cls._repr_pretty_ = _Printed._repr_pretty_  # type: ignore[method-assign]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        is_within_another = len(getattr(printer, "stack", ())) > 1
        printer.text(repr(self) if is_within_another else str(self))


def after_cards(setting: dict[str, float | str]) -> str:
    """The words that say which setting a result is of."""
    cards = (
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in setting.items()
    )
    return f" of {', '.join(cards)}" if setting else ""
