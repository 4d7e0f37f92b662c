"""Sections as one HTML page that needs no other file."""

import base64
import io
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from pp_reconfig.report.sections import Picture, Section
from pp_reconfig.wording import printable

_MOST_ROWS = 5000


def as_page(heading: str, sections: list[Section], versions: dict[str, str], is_broken: bool) -> str:
    template = files("pp_reconfig.report").joinpath("page.html.jinja").read_text("utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"printable": printable, "drawn": _drawn}
    return environment.from_string(template).render(
        heading=heading,
        is_broken=is_broken,
        sections=[section for section in sections if section],
        most_rows=_MOST_ROWS,
        versions=[f"{name} {number}" for name, number in versions.items()],
    )


def _drawn(picture: Picture) -> str:
    """A data address. pyplot is left alone, so that no window opens and no figure stays behind."""
    figure = Figure(figsize=(10.5, 4 if picture.panels == 1 else 5.6), layout="constrained")
    picture.draw(figure.subplots(1, picture.panels))
    figure.savefig(buffer := io.BytesIO(), format="png" if picture.is_large else "svg", dpi=180)
    return (
        f"data:image/{'png' if picture.is_large else 'svg+xml'};base64,{base64.b64encode(buffer.getvalue()).decode()}"
    )
