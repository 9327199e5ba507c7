"""Put the experiments' sources and fluxes into a weak form.

A residual may take them as the arguments `source` and `flux`. For each that it does not take,
−source·v dx or −flux·v ds is added. On each group the flux is g + h(w − u). Point sources are part
of the source.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import ufl
from ufl.algorithms.analysis import extract_type
from ufl.classes import Grad

from pde_models.errors import ModelError
from pde_models.fem import forms
from pde_models.fem.deltas import PointTerm
from pde_models.fem.dofs import Dofs
from pde_models.fem.loads import LoadTerm, NarrowLoad
from pde_models.fem.profiles import KnownTerm, Profile, has_formula
from pde_models.fem.projection import Projector
from pde_models.fem.step_means import StepMeans
from pde_models.forward.conditions import (
    Components,
    Experiment,
    factor_names,
    factors_of,
    nonzero_components,
)
from pde_models.forward.point_sources import PointSources
from pde_models.forward.scaling import warn_if_scaled
from pde_models.forward.scheme import Scheme

# The arguments, with the measure that each belongs to.
LOADS = {"source": "dx", "flux": "ds"}
_MEASURES = {"cell": "dx", "exterior_facet": "ds"}

# A term for each of some components of the state.
type Scalars = dict[int, Any]


class Placeholder(ufl.Coefficient):
    """Stands for `source` or `flux` in a residual, until the load's own terms replace it."""


@dataclass(frozen=True)
class _Terms:
    """The terms of a form that hold a load."""

    form: ufl.Form
    placeholder: Placeholder

    def with_values(self, values: Scalars) -> Sequence[ufl.Integral]:
        if not values:
            return []
        shape = self.placeholder.ufl_shape
        value = forms.from_scalars([values.get(k, 0) for k in range(math.prod(shape))], shape)
        integrals: Sequence[ufl.Integral] = ufl.replace(
            self.form, {self.placeholder: value}
        ).integrals()
        return integrals


class Loads:
    """Makes the terms that all experiments share, with values in `knowns`. Collective.

    An equation that holds the state of the step before takes its loads' means over each step. Any
    other holds at the step's end, and takes them there.

    Args:
        dofs: The state's degrees of freedom.
        experiments: The sources, fluxes and known coefficients of each experiment.
        scheme: The steps of time.
        form: The form that the residual function returned.
        terms: The arguments that the residual function was offered, by name.
    """

    def __init__(
        self,
        dofs: Dofs,
        experiments: Sequence[Experiment],
        scheme: Scheme,
        form: ufl.Form,
        terms: Mapping[str, Any],
    ) -> None:
        self._dofs, self._domain = dofs, dofs.domain
        self._experiments = experiments
        self._scheme = scheme
        # Pairs of a multiplier and its experiments: the known values, and each unknown's factors.
        self._parts = [
            (1, experiments),
            *((terms[n], factors_of(experiments, n)) for n in factor_names(experiments)),
        ]
        self._form, self._terms = form, terms
        self._evolving = [False] * dofs.component_count
        if "u_old" in terms:
            equations = forms.equations(form, terms["v"])
            self._evolving = [terms["u_old"] in each.coefficients() for each in equations]
        self._projectors: dict[str | None, Projector] = {}
        self.knowns: list[KnownTerm | LoadTerm | PointTerm] = []
        self.narrow: list[NarrowLoad] = []

    def complete(self, coefficients: Mapping[str, KnownTerm], weight: Any) -> ufl.Form:
        """Return the form with its loads. Known coefficients that act as loads are treated so.

        `weight` multiplies all terms but those of point sources, whose rates are totals.
        """
        form = self._with_coefficients(coefficients)
        everything = [each for _, experiments in self._parts for each in experiments]
        groups = dict.fromkeys(group for each in everything for group, _ in each.fluxes)
        sources = [each.source for each in everything]
        sources += [source.rate for each in everything for source in each.point_sources]
        fluxes = [table for each in everything for _, table in each.fluxes]

        form, in_cells = self._split(form, "source", sources)
        form, on_facets = self._split(form, "flux", fluxes)
        integrals = [*form.integrals(), *in_cells.with_values(self._summed(self._source))]
        for group in groups:
            if flux := self._flux(group):
                terms = replace(on_facets, form=self._on_group(on_facets.form, group))
                integrals += terms.with_values(flux)
        weighted = forms.weighted(ufl.Form(integrals), weight)
        return ufl.Form([*weighted.integrals(), *self._point_sources(in_cells)])

    def _split(
        self, form: ufl.Form, name: str, tables: list[Components]
    ) -> tuple[ufl.Form, "_Terms"]:
        """Return the form without a load, and the terms that hold it."""
        placeholder = self._terms.get(name)
        if not isinstance(placeholder, Placeholder):
            warn_if_scaled(self._form, self._terms, self._scheme.times, name, tables)
            placeholder = Placeholder(self._dofs.space)
            part = -ufl.inner(placeholder, self._terms["v"]) * getattr(self._domain, LOADS[name])
            return form, _Terms(part, placeholder)
        part, rest = forms.split_linear(form, placeholder)
        if part is None or {_MEASURES[i.integral_type()] for i in part.integrals()} - {LOADS[name]}:
            raise ModelError(
                f"The residual must be linear in `{name}`, and use it only under {LOADS[name]}. "
                f"Write it as in `- {name} * v * {LOADS[name]}`, weighted like the other terms."
            )
        return rest, _Terms(part, placeholder)

    def _summed(self, load: Callable[[Sequence[Experiment]], Scalars]) -> Scalars:
        """Return a load of the experiments, with the parts that unknowns multiply."""
        total: Scalars = {}
        for multiplier, experiments in self._parts:
            for k, term in load(experiments).items():
                total[k] = total.get(k, 0) + multiplier * term
        return total

    def _source(self, experiments: Sequence[Experiment]) -> Scalars:
        return self._loads([each.source for each in experiments], "the source")

    def _point_sources(self, source: "_Terms") -> list[ufl.Integral]:
        """Return the source's terms for the point sources, over their cells alone."""
        if not any(each.point_sources for each in self._experiments):
            return []
        sources = PointSources(self._dofs, self._experiments)

        def rates(experiments: Sequence[Experiment]) -> Scalars:
            terms = sources.terms(experiments, lambda k: self._means(self._evolving[k]))
            self.knowns += terms.values()
            return {k: each.term for k, each in terms.items()}

        return [sources.restricted(each) for each in source.with_values(self._summed(rates))]

    def _on_group(self, part: ufl.Form, group: str) -> ufl.Form:
        """Return those of the terms that apply on a boundary group, restricted to it."""
        tag = self._domain.ds(group).subdomain_id()
        integrals = [
            each.reconstruct(subdomain_id=tag)
            for each in part.integrals()
            if each.subdomain_id() in ("everywhere", tag)
        ]
        if not integrals:
            raise ModelError(
                f"An experiment has a flux on '{group}', but the residual uses `flux` only on "
                "other groups. Use it under plain ds, which covers each group that has one."
            )
        return ufl.Form(integrals)

    def _with_coefficients(self, coefficients: Mapping[str, KnownTerm]) -> ufl.Form:
        """Return the form in which known coefficients that act as loads are integrated as loads.

        Such a coefficient is a formula that occurs only in cells or on one group, and multiplies
        no state, derivative or other formula.
        """
        formulas = {n: c for n, c in coefficients.items() if any(map(has_formula, c.profiles))}
        varying = {self._terms["u"], self._terms.get("u_old"), *(c.term for c in formulas.values())}
        varying |= {term for term in self._terms.values() if isinstance(term, Placeholder)}
        form = self._form
        for name, known in formulas.items():
            part, rest = forms.split_linear(form, known.term)
            if part is None or varying & set(part.coefficients()) != {known.term}:
                continue
            places = {
                None if each.integral_type() == "cell" else each.subdomain_id()
                for each in part.integrals()
            }
            place = places.pop()
            if places or place == "everywhere" or extract_type(part, Grad):
                continue
            rows = zip(forms.equations(part, self._terms["v"]), self._evolving, strict=True)
            averaged = any(evolves for row, evolves in rows if not row.empty())
            group = place and self._domain.ds.group_of(place)
            term = self._integrated(known.profiles, f"the coefficient '{name}'", group, averaged)
            form = rest + ufl.replace(part, {known.term: term})
        return form

    def _flux(self, group: str) -> Scalars:
        """Return g + h(w − u) for each component that has it on this group."""

        def neumann(experiments: Sequence[Experiment]) -> Scalars:
            tables = [each.neumann.get(group, {}) for each in experiments]
            return self._loads(tables, f"the flux on '{group}'", group)

        fluxes, u = self._summed(neumann), forms.scalars(self._terms["u"])
        coefficients = self._summed(partial(self._robin, group, 0))
        ambients = self._summed(partial(self._robin, group, 1)) if coefficients else {}
        for k, h in coefficients.items():
            fluxes[k] = fluxes.get(k, 0) + h * (ambients.get(k, 0) - u[k])
        return fluxes

    def _robin(self, group: str, place: int, experiments: Sequence[Experiment]) -> Scalars:
        """Return the Robin coefficient h for place 0, or the ambient value w for place 1."""
        tables = [each.robin.get(group, ({}, {}))[place] for each in experiments]
        others = [each.robin.get(group, ({}, {}))[1 - place] for each in self._experiments]
        # A projection is exact only against polynomials up to its own degree. h multiplies u·v and
        # w·v, and w multiplies h·v.
        exact = place == 1 or self._dofs.degree <= 1
        terms = {}
        for k in nonzero_components(tables):
            if exact and not any(map(has_formula, _column(others, k))):
                # The extrapolated means of a second-order scheme could make h negative.
                averaged = self._evolving[k] and (place == 1 or self._scheme.order == 1)
                what = f"the Robin condition on '{group}'"
                terms[k] = self._integrated(_column(tables, k), what, group, averaged)
            else:
                terms[k] = self._sampled(_column(tables, k), group)
        return terms

    def _loads(self, tables: list[Components], what: str, group: str | None = None) -> Scalars:
        """Return a term for each component that is not zero in every experiment's table."""
        return {
            k: self._integrated(_column(tables, k), what, group, self._evolving[k])
            for k in nonzero_components(tables)
        }

    def _integrated(
        self, profiles: Sequence[Profile], what: str, group: str | None, averaged: bool
    ) -> Any:
        """Return the term for a load, given for each experiment. `what` names it in messages."""
        if not any(map(has_formula, profiles)):
            return self._sampled(profiles, group)
        if group not in self._projectors:
            # One degree more than the state's keeps the loads right under a weight r as well.
            self._projectors[group] = Projector(self._domain, self._dofs.degree + 1, group)
        names = [
            f"{what} of experiment {experiment.name or number}"
            for number, experiment in enumerate(self._experiments, 1)
        ]
        load = LoadTerm(self._projectors[group], self._means(averaged), profiles, names)
        self.knowns.append(load)
        self.narrow += [each for each in load.narrow if each not in self.narrow]
        return load.term

    def _means(self, averaged: bool) -> StepMeans:
        scheme = self._scheme
        return StepMeans(self._domain, scheme.times, scheme.from_means if averaged else None)

    def _sampled(self, profiles: Sequence[Profile], group: str | None) -> Any:
        self.knowns.append(KnownTerm(self._domain, profiles, self._dofs.degree + 1, group))
        return self.knowns[-1].term


def _column(tables: list[Components], component: int) -> list[Profile]:
    return [table.get(component, 0.0) for table in tables]
