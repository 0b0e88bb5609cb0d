"""Marks the fields of a result that have a row for each particle."""

from dataclasses import fields
from typing import Any

PER_PARTICLE = {"per_particle": True}
"""As the `metadata` of a dataclass's field."""


def per_particle_fields(value: Any) -> list[str]:
    """The names of those that are not None."""
    marked = (field.name for field in fields(value) if field.metadata == PER_PARTICLE)
    return [name for name in marked if getattr(value, name) is not None]
