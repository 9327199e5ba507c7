"""The keys of [solver] in a case file that methods read."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

DEFAULT_CTC = 0.01
# A tau within this share of the least counts as equal to it, and is refused.
TAU_ROUNDING = 1e-12


class MethodSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    default_tau: ClassVar[float] = 1.1
    # The default tau is at least this multiple of the least that ctc allows.
    tau_margin: ClassVar[float] = 1.05

    method: str  # `Settings` adds the choices and the default
    directions: Annotated[int, Field(ge=1, le=500)] | None = None
    differences: Annotated[int, Field(ge=0, le=500)] = 0
    inner_steps: Annotated[int, Field(ge=0)] | None = None
    forcing: Annotated[float, Field(gt=0, lt=1)] | None = None
    guard: Annotated[float, Field(gt=0)] | None = None
    levels: bool = True
    ctc: Annotated[float, Field(ge=0, lt=1)] | Literal["auto"] = DEFAULT_CTC
    tau: float | None = None

    @property
    def least_ctc(self) -> float:
        return DEFAULT_CTC if self.ctc == "auto" else self.ctc

    @property
    def least_tau(self) -> float:
        """At or below this multiple of δ, an iterate lies in its own stripe and cannot move."""
        return (1 + self.least_ctc) / (1 - self.least_ctc)

    @property
    def discrepancy_factor(self) -> float:
        """τ, as given or by default."""
        default = max(self.default_tau, self.tau_margin * self.least_tau)
        return default if self.tau is None else self.tau

    @model_validator(mode="after")
    def _check_tau(self) -> Self:
        if self.discrepancy_factor <= self.least_tau * (1 + TAU_ROUNDING):
            raise ValueError(
                f"tau = {self.tau:g} is too low for ctc = {self.least_ctc:g}: it must be above "
                f"(1 + ctc) / (1 - ctc) = {self.least_tau:.6g}. Raise tau, or leave it out."
            )
        return self
