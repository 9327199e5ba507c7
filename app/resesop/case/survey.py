"""The keys of a resistivity survey. docs/surveys.md explains them."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from resesop.case.schema import Case
from resesop.case.sections import Calibration, Data, Mesh, Model, Synthetic, Unknown
from resesop.case.values import ONE_OR_SEVERAL, InputPath, Name, Positive, Section, Value
from resesop.solver.settings import Settings

type Array = Literal["wenner", "schlumberger", "dipole-dipole", "pole-dipole"]

FIELD = "resistivity"
MOST_ELECTRODES = 512


class SurveyMesh(Mesh):
    """Without a file or a shape, the mesh is built from the electrodes."""

    def _check_source(self) -> None:
        keys = self.model_dump(exclude_defaults=True).keys()
        if self.is_given or keys - {"refine", "groups"}:
            super()._check_source()


class SurveyModel(Model):
    type: Literal["ert"]
    degree: Annotated[int, Field(ge=1, le=4)] = 2


class SurveyUnknown(Unknown):
    initial: Value | None = None  # type: ignore[assignment]
    transform: Literal["none", "log", "inclusions"] = "log"

    @model_validator(mode="before")
    @classmethod
    def _smooth_by_default(cls, table: Any) -> Any:
        on_nodes = isinstance(table, dict) and table.get("space", "node") == "node"
        return {"norm": "H1"} | table if on_nodes else table


class SurveyElectrodes(Section):
    file: InputPath | None = None
    spacing: Positive | None = None
    count: Annotated[int, Field(ge=4, le=MOST_ELECTRODES)] | None = None
    ignore: list[int] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file and (self.spacing or self.count):
            raise ValueError("file places every electrode. Leave spacing and count out")
        return self


class SurveyData(Data):
    reciprocal: InputPath | None = None
    columns: dict[str, Name] = {}  # type: ignore[assignment]
    sigma: Annotated[float, Field(ge=0)] | None = None


class SurveySynthetic(Synthetic):
    array: (
        Annotated[
            list[Array],
            Field(min_length=1),
            BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
        ]
        | None
    ) = None
    scheme: InputPath | None = None


class SurveyCalibration(Calibration):
    drop_outliers: bool | Literal["auto"] = "auto"  # type: ignore[assignment]


class SurveySettings(Settings):
    # A survey is fitted to χ² near 1.
    default_tau = 1.03
    tau_margin = 1.005


class SurveyCase(Case):
    mesh: SurveyMesh = SurveyMesh()
    model: SurveyModel
    unknown: Annotated[list[SurveyUnknown], Field(min_length=1), ONE_OR_SEVERAL] = [  # type: ignore[assignment]
        SurveyUnknown()
    ]
    electrodes: SurveyElectrodes | None = None
    data: SurveyData | None = None
    synthetic: SurveySynthetic | None = None
    calibration: SurveyCalibration = SurveyCalibration()
    solver: SurveySettings = SurveySettings()

    @property
    def default_unknown(self) -> str:
        return FIELD

    @property
    def interpolates_logarithm(self) -> bool:
        return True

    @property
    def builds_own_mesh(self) -> bool:
        return not self.mesh.is_given

    @property
    def further_files(self) -> tuple[str, ...]:
        return ("section.csv",)

    def must_be_positive(self, name: str) -> bool:
        return True

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        yield from super().unused_keys()
        if self.calibration.background:
            yield "calibration.background", "on a survey, which starts at its median"
        if self.electrodes and self.electrodes.count and not self.has_standard_array:
            yield "electrodes.count", "beside a file of readings"

    @property
    def has_standard_array(self) -> bool:
        return bool(self.synthetic and not self.synthetic.scheme)

    @model_validator(mode="after")
    def _check_unknown(self) -> Self:
        if self.unknown_names != [FIELD]:
            raise ValueError(
                f"model.type = 'ert' seeks '{FIELD}' alone, and no chargeability. Give one "
                "[unknown], and leave its name out"
            )
        if self.unknown[0].boundary:
            raise ValueError("unknown.boundary has no meaning for ert. Leave it out")
        return self

    @model_validator(mode="after")
    def _check_readings(self) -> Self:
        if self.data and self.data.reference:
            raise ValueError(
                "data.reference has no meaning for ert. To follow a change in time, give the "
                "earlier result as unknown.initial"
            )
        if self.synthetic and self.synthetic.array and self.synthetic.scheme:
            raise ValueError("give synthetic.array or synthetic.scheme, not both")
        given = self.electrodes or SurveyElectrodes()
        if self.has_standard_array and not (given.file or (given.count and given.spacing)):
            raise ValueError(
                "a simulated survey needs electrodes.count and electrodes.spacing, or "
                "electrodes.file, or synthetic.scheme"
            )
        return self
