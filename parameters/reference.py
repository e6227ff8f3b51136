"""The table of parameters, for the command's help and for the documentation."""

from typing import Any, Literal, get_args, get_origin

from .model import Parameters

COLUMNS = ("Key", "Default", "Range", "Meaning")
_BOUNDS = {"ge": "≥", "lt": "<", "le": "≤"}


def rows() -> list[tuple[str, str, str, str]]:
    return [
        (key, _text(field.default), _range(field), field.description or "")
        for key, field in Parameters.model_fields.items()
    ]


def markdown() -> str:
    lines = [COLUMNS, ("---",) * len(COLUMNS), *((f"`{key}`", *rest) for key, *rest in rows())]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _text(value: Any) -> str:
    return "unset" if value is None else value if isinstance(value, str) else f"{value:g}"


def _range(field: Any) -> str:
    if get_origin(field.annotation) is Literal:
        return ", ".join(get_args(field.annotation))
    return ", ".join(
        f"{sign} {getattr(bound, name):g}"
        for bound in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(bound, name)
    )
