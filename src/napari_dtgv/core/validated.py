"""Frozen objects that check their own values."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from napari_dtgv.core.notices import Refusal

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class Validated(BaseModel):
    """A frozen object that checks its values, and says in one plain sentence what is wrong with
    them.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
        try:
            super().__init__(**plain)
        except ValidationError as error:
            fault = error.errors()[0]
        else:
            return
        # Raised within the handler, the cause and pydantic's error would each hold the other.
        cause = fault.get("ctx", {}).get("error")
        raise cause if isinstance(cause, Refusal) else Refusal("bad_argument", _sentence(fault))

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with these values changed. A field that was never set stays so."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


def _sentence(fault: Any) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    name = fault["loc"][0]
    if fault["type"] == "extra_forbidden":
        return f"There is no setting named {name!r}."
    rule = fault["msg"].replace("Input should", "must").split(", unable")[0]
    return f"{name} {rule}, not {fault['input']!r:.60}."
