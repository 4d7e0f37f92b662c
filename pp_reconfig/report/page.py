"""A result as one HTML page that needs no other file."""

import base64
import io
import platform
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from pp_reconfig.grid.model import rated_branches
from pp_reconfig.report import text
from pp_reconfig.studies.dispatch import views as dispatch
from pp_reconfig.studies.dispatch.steps import DispatchResult
from pp_reconfig.studies.outages import restoration_views as restoration
from pp_reconfig.studies.outages.restore import RestorationResult
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.studies.uncertainty import views as intervals
from pp_reconfig.studies.uncertainty.steps import UncertainResult
from pp_reconfig.wording import counted, printable

PAGE_SUFFIXES = (".html", ".htm")
_VECTOR_UP_TO_BUSES = 1500


@dataclass(frozen=True)
class _Particulars:
    """What differs between the kinds of result."""

    headline: str
    sections: list[text.Section] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    schedule: str = ""


def _particulars(result: ReconfigurationResult) -> _Particulars:
    if isinstance(result, RestorationResult):
        return _Particulars(
            " ".join(restoration.restoration_headline(result)),
            [*restoration.unsupplied_sections(result), restoration.limit_section(result)],
            ["Before is the net as found, without its faults. Load comes back at its value in the net."],
        )
    if isinstance(result, DispatchResult):
        return _Particulars(
            dispatch.dispatch_headline(result),
            [dispatch.cost_section(result), dispatch.schedule_section(result)],
            ["Before is the net as found, without dispatch. The figures afterwards hold with the schedule only."],
            _picture(result, "schedule") if result.schedule else "",
        )
    if isinstance(result, UncertainResult):
        return _Particulars(
            text.headline(result),
            [intervals.range_section(result)],
            ["The limits were checked over the intervals. The first table and the plan are of the net as given."],
        )
    return _Particulars(text.headline(result))


def result_page(result: ReconfigurationResult) -> str:
    template = files("pp_reconfig.report").joinpath("page.html.jinja").read_text("utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    model, particulars = result._evidence.model, _particulars(result)
    limits_title, limits = text.limiting(result, most=200)
    return environment.from_string(template).render(
        name=printable(str(model.net.get("name") or "")),
        headline=particulars.headline,
        sections=[section for section in particulars.sections if section.rows],
        schedule=particulars.schedule,
        is_restoration=isinstance(result, RestorationResult),
        feasible=result.feasible,
        figures=text.figures(result),
        map=_picture(result, "network"),
        profile=_picture(result, "voltage"),
        steps=[
            {
                **step,
                "name": printable(step["name"]),
                **{key: text.decimals(f * step[key], d) for key, f, d in _FIGURES},
            }
            for step in result.plan.to_dict("records")
        ],
        limits_title=limits_title,
        limits=limits,
        assumptions=[*_assumptions(result), *particulars.assumptions, *result.notes],
        search=text.ending(result),
        versions=[f"{name} {version(name)}" for name in ("pp-reconfig", "pandapower", "numpy", "numba")],
        python=platform.python_version(),
    )


_FIGURES = (("loss_mw", 1000, 2), ("min_vm_pu", 1, 4), ("max_loading_percent", 1, 1))


def _picture(result: ReconfigurationResult, kind: Any) -> str:
    """A data address. pyplot is left alone, so that no window opens and no figure stays behind."""
    figure = Figure(figsize=(10.5, 5.6) if kind == "network" else (10.5, 4), layout="constrained")
    result.plot(kind, ax=figure.subplots(1, 2 if kind == "network" else 1))
    is_vector = result._evidence.model.grid.n_bus <= _VECTOR_UP_TO_BUSES
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg" if is_vector else "png", dpi=180)
    return f"data:image/{'svg+xml' if is_vector else 'png'};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _assumptions(result: ReconfigurationResult) -> list[str]:
    evidence = result._evidence
    model, bounds, devices = evidence.model, evidence.bounds, evidence.model.grid.devices
    cases, is_rated = model.grid.cases, rated_branches(model.grid)
    operable = text.operable(
        *(int((evidence.operable & rows).sum()) for rows in (devices.is_switch, ~devices.is_switch))
    )
    load = f"{counted(len(cases.weights), 'scenario')} over {cases.weights.sum():,.6g} h"
    options = ", ".join(f"{name}={value!r}" for name, value in model.net.user_pf_options.items())
    return [
        f"Objective: {result.objective}. The limits come first; among equal states, the fewest operations.",
        f"Voltage limits: {_span(bounds.min_vm_pu)} pu at least, {_span(bounds.max_vm_pu)} pu at most.",
        *([f"Loading limit: {_span(bounds.max_loading_percent[is_rated])} %."] if is_rated.any() else []),
        f"Operable, and on a loop: {operable}.",
        f"Load and generation: {'one operating point, as in the net' if cases.hours is None else load}.",
        "Steady-state AC power flow" + (f" with {options}." if options else " with pandapower's default options."),
        "Losses are those of lines, transformers with their iron, impedances and switches with z_ohm.",
        "Protection settings, fault levels and the switches' making and breaking capacity are not checked.",
    ]


def _span(values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
