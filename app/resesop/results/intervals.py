"""A result's intervals: at its own values, for a mean, and as random fields."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from pde_models.errors import ModelError
from pde_models.geometry.groups import cell_volumes, region_cells
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.errors import InputError, option
from resesop.inputs.expressions import parse_expression
from resesop.results.result import CONFIDENCE, End, RecoveredField, Result, Site, Uncertainty
from resesop.results.sampling import axis_names, physical, positions, transformed
from resesop.uncertainty.knots import choose_knots, interpolation
from resesop.uncertainty.posterior import Posterior, interval

ENDS: tuple[End, End] = ("lower", "upper")
# Random fields are drawn this many at a time.
DRAWS_PER_BLOCK = 32
# The ends of a logarithm's interval stay within ± this, so that they are finite numbers.
LARGEST_LOGARITHM = 700.0


def with_intervals(
    result: Result,
    level: float,
    posterior: Posterior,
    sites: dict[str, Site],
    moments: Mapping[str, Floats],
    has_prior: bool,
) -> Result:
    """Return the result with intervals. `moments` has `Posterior.at` for each field's values."""
    fields = {}
    for name, field in result.fields.items():
        change, variance, removed = moments[name]
        mean, deviation = transformed(field, field.initial) + change, np.sqrt(variance.clip(min=0))
        ends = _ends(field, mean, deviation, field.values, sites[name], level)
        lower, upper = np.where(field.sought(), ends, field.values)
        reduction = (removed / posterior.parts[name].prior.deviation ** 2).clip(0, 1)
        fields[name] = replace(
            field,
            lower=lower,
            upper=upper,
            deviation=deviation,
            variance_reduction=reduction if has_prior else None,
        )
    result = replace(result, fields=fields, _uncertainty=Uncertainty(level, posterior, sites))
    if has_prior and result.summary.get("constants"):
        _set_errors_of_constants(result)
    return result


def without_intervals(result: Result) -> Result:
    """Undo `with_intervals`, and take their entries out of the summary."""
    summary = dict(result.summary)
    outdated = summary.pop("uncertainty", {}).get("warnings", [])
    summary["warnings"] = [each for each in summary.get("warnings", []) if each not in outdated]
    if summary.get("constants") and summary.get("correlations") is None:
        blank = {"standard_error": None, "interval": None}
        summary["constants"] = {name: each | blank for name, each in summary["constants"].items()}
    fields = {
        name: replace(field, lower=None, upper=None, deviation=None, variance_reduction=None)
        for name, field in result.fields.items()
    }
    return replace(result, summary=summary, fields=fields, _uncertainty=None)


def at_end(result: Result, end: End | None) -> Result:
    """Return the result with that end of each interval in place of the values."""
    if end is None:
        return result
    if end not in ENDS:
        raise InputError(f"An interval has the ends 'lower' and 'upper', but no {end!r}.")
    _required(result)
    fields = {
        name: replace(field, values=getattr(result.fields[name], end))
        for name, field in without_intervals(result).fields.items()
    }
    return replace(result, fields=fields)


def why_no_intervals(result: Result) -> str:
    if reason := result.summary.get("uncertainty", {}).get("withheld"):
        return f"The result has no intervals. {reason}"
    return (
        "The result has no intervals. To add them, run its case again into its folder, with "
        f"uncertainty.level = 0.9 and {option('resume')}."
    )


def mean_interval(
    result: Result, field: RecoveredField, region: str | None
) -> tuple[float, float, float]:
    uncertainty = _required(result)
    weights = uncertainty.sites[field.name].volumes * _shares(result.mesh, field, region)
    if not weights.any():
        raise InputError(f"No value of '{field.name}' lies in '{region}'. Choose a larger region.")
    value, _, lower, upper = _mean(uncertainty, field, weights / weights.sum(), uncertainty.level)
    return value, lower, upper


def random_fields(result: Result, count: int, seed: int) -> dict[str, Floats]:
    uncertainty = _required(result)
    if not all(isinstance(each, Integral) and each >= 0 for each in (count, seed)):
        raise InputError("The count and the seed of random fields are whole numbers from 0 on.")
    fields, generator = result.fields, np.random.default_rng(seed)
    places = {name: site.places[fields[name].sought()] for name, site in uncertainty.sites.items()}
    drawn = {name: np.tile(field.values, (count, 1)) for name, field in fields.items()}
    for first in range(0, count, DRAWS_PER_BLOCK):
        for name, changes in uncertainty.posterior.draw(places, DRAWS_PER_BLOCK, generator).items():
            field, sought = fields[name], fields[name].sought()
            values = transformed(field, field.initial)[sought] + changes.T[: count - first]
            values = values.clip(*uncertainty.sites[name].bounds)
            drawn[name][first : first + DRAWS_PER_BLOCK, sought] = _finite(field, values)
    return drawn


def _required(result: Result) -> Uncertainty:
    if result._uncertainty is None:
        raise InputError(why_no_intervals(result))
    return result._uncertainty


def _mean(
    uncertainty: Uncertainty, field: RecoveredField, weights: Floats, level: float
) -> tuple[float, float, float, float]:
    """Return a mean of the transformed field: its value, its deviation, and its interval's ends."""
    site, varies = uncertainty.sites[field.name], (weights > 0) & field.sought()
    value = physical(field, np.array([weights @ transformed(field, field.values)]))
    if not varies.any():
        return float(value[0]), 0.0, float(value[0]), float(value[0])
    places = site.places[varies]
    knots = choose_knots(places, site.volumes[varies] ** (1 / places.shape[1]))
    lumped = weights[varies] @ interpolation(knots, places)
    change, variance, _ = uncertainty.posterior.of_sum(field.name, knots, lumped)
    mean, deviation = weights @ transformed(field, field.initial) + change, np.sqrt(variance)
    lower, upper = _ends(field, mean, deviation, value, site, level)[:, 0]
    return float(value[0]), float(deviation[0]), float(lower), float(upper)


def _ends(
    field: RecoveredField, mean: Floats, deviation: Floats, value: Floats, site: Site, level: float
) -> Floats:
    """Return the interval's ends in physical units, as `value` is."""
    ends = interval(mean, deviation, transformed(field, value), site.bounds, level)
    lower, upper = _finite(field, ends)
    # At a bound, the logarithm's rounding could leave the value outside.
    return np.array([np.minimum(lower, value), np.maximum(upper, value)])


def _finite(field: RecoveredField, values: Floats) -> Floats:
    limit = LARGEST_LOGARITHM if field.logarithmic else np.inf
    return physical(field, values.clip(-limit, limit))


def _shares(mesh: MeshData, field: RecoveredField, region: str | None) -> Floats:
    """Return for each value the share of its volume that lies in the region."""
    if region is None:
        return np.ones(len(field.values))
    region = str(region)  # It may be a number.
    if region not in mesh.regions and any(sign in region for sign in "<>="):
        names = axis_names(mesh, field) if field.times is None else ["t"]
        places = positions(mesh, field.location).T if field.times is None else [field.times]
        return 1.0 * (parse_expression(region, names)(**dict(zip(names, places, strict=True))) != 0)
    if field.times is not None:
        raise InputError(f"'{field.name}' is a function of time. Give a condition, as \"t < 5\".")
    inside = np.zeros(len(mesh.cells))
    try:
        inside[region_cells(mesh, region)] = 1
    except ModelError as error:
        raise InputError(f'{error} Or give a condition, such as "x < 5".') from error
    if field.location == "cell":
        return inside
    volumes, nodes = cell_volumes(mesh), mesh.cells.shape[1]
    part, whole = (
        np.bincount(mesh.cells.ravel(), v.repeat(nodes)) for v in (inside * volumes, volumes)
    )
    return np.asarray(part / whole)


def _set_errors_of_constants(result: Result) -> None:
    """Enter the standard errors of constants that are sought beside fields."""
    uncertainty = _required(result)
    for field in result.fields.values():
        site = uncertainty.sites[field.name]
        for number, name in site.constants.items():
            weights = site.volumes * (field.sought() & (site.places[:, 0] == number))
            value, deviation, *ends = _mean(uncertainty, field, weights / weights.sum(), CONFIDENCE)
            error = deviation * (value if field.logarithmic else 1)
            result.summary["constants"][name] |= {"standard_error": error, "interval": ends}
