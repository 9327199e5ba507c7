"""All keys of [solver] in a case file: those of the methods, and those that end an iteration."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from resesop.errors import alternatives
from resesop.solver.methods import METHODS, Method
from resesop.solver.methods.settings import MethodSettings
from resesop.validation import one_of


class Settings(MethodSettings):
    method: Annotated[str, one_of(METHODS)] = "accelerated"
    stop: Literal["auto", "discrepancy", "held-out", "l-curve"] = "auto"
    tolerance: Annotated[float, Field(ge=0, lt=1)] = 1e-6
    max_iterations: Annotated[int, Field(ge=0)] = 1000

    @property
    def method_class(self) -> type[Method]:
        return METHODS[self.method]

    def keys_of_other_methods(self) -> list[str]:
        """Return the keys that are set, and that only other methods read."""
        method_specific = {key for method in METHODS.values() for key in method.keys}
        unread = method_specific - set(self.method_class.keys)
        return [key for key in self.model_dump(exclude_defaults=True) if key in unread]

    @model_validator(mode="after")
    def _check_differences(self) -> Self:
        if "differences" in self.keys_of_other_methods():
            capable = [f'"{name}"' for name, each in METHODS.items() if "differences" in each.keys]
            raise ValueError(
                f"differences needs method = {alternatives(capable)}. Set that, or leave it out."
            )
        return self
