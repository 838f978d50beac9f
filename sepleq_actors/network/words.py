"""A network's settings, as a reader is told them."""

from collections.abc import Collection

from sepleq_actors.base.section import Section, given
from sepleq_actors.base.units import duration_text

_TIMES = ("latency", "value", "low", "high", "mean", "median", "interval")
_CHANCES = ("drop", "duplicate")
_WORDS = {"drop": "loss", "latency": "delay", "burst": "in bursts of", "kind": "", "file": "from"}
_MOST_LINKS = 6


def _value_in_words(key: str, value: object) -> str:
    if isinstance(value, dict):
        return f"({_table_in_words(value)})"
    if key == "links" and isinstance(value, list):
        shown = [
            f"{link.pop('sender')} → {link.pop('receiver')}: {_table_in_words(link)}"
            for link in value[:_MOST_LINKS]
        ]
        more = [f"and {len(value) - _MOST_LINKS:,} more"] if value[_MOST_LINKS:] else []
        return f"({'; '.join(shown + more)})"
    if callable(value):
        return "by a model from Python"
    if isinstance(value, Collection) and not isinstance(value, str):
        return f"{len(value):,} given"
    if isinstance(value, float) and key in (*_TIMES, *_CHANCES):
        return duration_text(value) if key in _TIMES else f"{100 * value:.4g}%"
    if key == "file":
        return str(value).replace("\\", "/").rstrip("/").rpartition("/")[2]
    return f"{value:g}" if isinstance(value, float) else str(value)


def _table_in_words(table: dict[str, object]) -> str:
    parts = (
        f"{_WORDS.get(key, key)} {_value_in_words(key, v)}".strip() for key, v in table.items()
    )
    return ", ".join(parts)


def keys_in_words(section: Section, left_out: Collection[str] = ()) -> str:
    """Those that the user gave, as in "loss 10%, delay 20ms"."""
    return _table_in_words({k: v for k, v in given(section).items() if k not in left_out})
