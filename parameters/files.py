"""Cases from presets, TOML files and KEY=VALUE settings."""

import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError
from .model import Parameters, canonical_key, canonical_keys, validate

_PRESET_FOLDER = Path(__file__).with_name("presets")
PRESETS = tuple(sorted(path.stem for path in _PRESET_FOLDER.glob("*.toml")))


def load(case: str | Path = "strong", **overrides: Any) -> Parameters:
    """The parameters of a preset or a TOML file, with `overrides` applied."""
    return validate(read_case(case) | canonical_keys(overrides))


def read_case(case: str | Path) -> dict[str, Any]:
    """The values that a preset or a file sets, not yet validated."""
    path = _PRESET_FOLDER / f"{case}.toml" if case in PRESETS else Path(case)
    if not path.is_file():
        raise InputError(f"{str(case)!r} is neither a file nor a preset ({', '.join(PRESETS)}).")
    return canonical_keys(tomllib.loads(path.read_text()))


def parse_value(text: str) -> Any:
    """A value written as in TOML, or a bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_setting(setting: str) -> tuple[str, Any]:
    """The parameter and the value of KEY=VALUE."""
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"Write {setting!r} as KEY=VALUE, as in B=1e-3.")
    return canonical_key(key), parse_value(value)
