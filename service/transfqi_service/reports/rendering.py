"""The report as HTML with inline pictures and no scripts."""

from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from transfqi_service.models.schemas import ModelCard
from transfqi_service.reports import charts

STYLE = (files("transfqi_service.reports") / "templates" / "report.css").read_text()

_templates = Environment(
    loader=PackageLoader("transfqi_service.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals |= {"axis": charts.axis, "pen": charts.pen, "decades": charts.decades}
_templates.filters["figure"] = lambda value: f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def report_body(card: ModelCard) -> Markup:
    """The report alone, for a page that links `STYLE`."""
    data = card.model_dump()
    return Markup(
        _templates.get_template("report.html").render(card=data, source_groups=_source_groups(data))
    )


def report_page(card: ModelCard) -> str:
    """One file that needs nothing else."""
    return _templates.get_template("page.html").render(card=card, body=report_body(card), style=Markup(STYLE))


def _source_groups(card: dict[str, Any]) -> list[dict[str, Any]]:
    """Sources that were used alike share a row. Each goes by its cohort, unless that would be ambiguous."""
    cohorts = [task["cohort"] for task in card["data"]["sources"]]
    groups: dict[tuple[float, str], dict[str, Any]] = {}
    for cohort, source in zip(cohorts, card["sources"], strict=False):  # no-transfer reports on none
        group = groups.setdefault(
            (source["weight"], source["reason"]), source | {"names": [], "transitions": 0}
        )
        group["names"].append(cohort if cohort is not None and cohorts.count(cohort) == 1 else source["name"])
        group["transitions"] += source["transitions"]
    return sorted(groups.values(), key=lambda group: -group["weight"])
