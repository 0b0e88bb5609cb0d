"""The base of every settings model."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from napari_graphwire.core.errors import GraphwireError


class CheckedModel(BaseModel):
    """Immutable settings that refuse a bad value with a `GraphwireError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            problems = (
                f"{'.'.join(map(str, item['loc']))} = {item['input']!r}: {item['msg']}"
                for item in error.errors()
            )
            raise GraphwireError(f"Invalid setting. {'; '.join(problems)}.") from None
