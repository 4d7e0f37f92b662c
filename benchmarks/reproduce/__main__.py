"""Prints published against computed values for the five theses, and writes them to docs/validation.md."""

import sys
from importlib import import_module
from pathlib import Path

from benchmarks.common import markdown

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
MARK = "<!-- written by make reproduce -->\n"
THESES = {
    "Gauche (1994)": ("gauche", "gauche_reliability"),
    "Maciel (2012)": ("maciel",),
    "Seta (2015)": ("seta",),
    "Silva (2020)": ("silva",),
    "Yumbla Romero (2021)": ("yumbla_romero",),
}


def main():
    sections = []
    for title, modules in THESES.items():
        rows = [row for name in modules for row in import_module(f"benchmarks.reproduce.{name}").rows()]
        sections.append(f"\n### {title}\n\n{markdown(['Item', 'Published', 'Computed', 'Verdict'], rows)}\n")
        print(sections[-1], flush=True)
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + "".join(sections))


if __name__ == "__main__":
    sys.exit(main())
