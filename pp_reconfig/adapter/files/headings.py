"""What the heading of a series says: its element, its quantity and its unit."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pandapower import pandapowerNet

from pp_reconfig.adapter.files.spreadsheet import trimmed
from pp_reconfig.adapter.operating_points.scenarios import FACTORS
from pp_reconfig.errors import InputError
from pp_reconfig.wording import listing

TABLES = ("load", "sgen", "gen", "storage")
KEYWORDS = (*FACTORS, "hours", "probability", "price_per_mwh")
Element = tuple[str, int]


class Unit(NamedTuple):
    name: str
    #: "p" or "q", or "" for a share of the net's value.
    quantity: str
    scale: float
    #: Energy per step.
    is_energy: bool = False


_POWERS = [
    Unit(prefix + base + "h" * is_energy, quantity, scale, is_energy)
    for prefix, scale in (("", 1e-6), ("k", 1e-3), ("M", 1.0), ("G", 1e3))
    for base, quantity in (("W", "p"), ("var", "q"))
    for is_energy in (False, True)
]
PER_UNIT, PERCENT = Unit("p.u.", "", 1.0), Unit("%", "", 0.01)
UNITS = {unit.name.lower(): unit for unit in _POWERS} | {"%": PERCENT, "percent": PERCENT, "pu": PER_UNIT}
UNIT_NAMES = "W, kW, MW, var, kvar, Mvar, Wh, kWh, MWh, varh, kvarh, Mvarh, % or p.u."

_QUANTITIES = {
    "p": r"p|(?:active|real)(?:[ _]?(?:power|energy))?|wirkleistung|wirkarbeit",
    "q": r"q|reactive(?:[ _]?(?:power|energy))?|blindleistung|blindarbeit",
    "factor": r"factor|scaling|load[ _]factor|sgen[ _]factor",
    "any": r"values?|val|power|energy|wert|leistung|valor|consumption|demand|reading|valeur|puissance|verbrauch",
}
_GAP = r"[\s._:/,|-]"
_QUANTITY = "|".join(f"(?P<{name}>{words})" for name, words in _QUANTITIES.items())
_UNIT = r"(?P<unit>[kmg]?(?:w|var)h?|%|percent|p\.?\s?u\.?)"
# Each takes one more thing off a heading.
_PARTS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\s*[\[(]\s*(?:in\s+)?(?P<bracket>[^\[\]()]*?)\s*[\])]$",
        rf"(?:^|(?:{_GAP}in)?{_GAP}+){_UNIT}$",
        rf"(?:^|{_GAP}+)(?:{_QUANTITY})$",
        rf"^(?:{_QUANTITY})(?:{_GAP}{_UNIT})?(?:{_GAP}+|$)",
    )
]
_OF_TABLE = re.compile(rf"({'|'.join(TABLES)})s?(?:$|[\s._:/#\[(-]+(.+?)[\])]?$|(\d+)$)", re.IGNORECASE)
_BY_INDEX = re.compile(r"([a-z]+)_(\d+)_(p_mw|q_mvar)")
_LONGEST = 300


def plain(text: str) -> str:
    """Without letter case and punctuation."""
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def unit_of(text: str) -> Unit | None:
    key = re.sub(r"[\s.]", "", text.lower()).replace("h/h", "")  # kWh/h is the mean power
    # kWh/15min and kWh per step are the energy in each step.
    return PER_UNIT if key in ("-", "perunit") else UNITS.get(re.sub(r"(?<=h)(/|per)(\d+min|step|interval)$", "", key))


class Heading(NamedTuple):
    """Each part is "" where the heading does not give it."""

    keyword: str = ""
    table: str = ""
    element: str = ""
    quantity: str = ""
    #: As it is written. One in brackets may be no unit that we know.
    unit: str = ""
    #: Written like load.12.p_mw, which always gives an index.
    is_index: bool = False

    @property
    def is_anonymous(self) -> bool:
        """It heads values, but does not say whose."""
        return not self.keyword and not self.element and bool(self.quantity or unit_of(self.unit))

    def over(self, other: "Heading") -> "Heading":
        """What this one does not say, from the other."""
        return Heading(*(own or theirs for own, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]


class Elements:
    """Finds the element that a heading names. Without a net, any index will do."""

    def __init__(self, net: pandapowerNet | None) -> None:
        self.net = net
        self._exact: dict[str, list[Element]] = defaultdict(list)
        self._loose: dict[str, list[Element]] = defaultdict(list)
        for table in TABLES if net is not None else ():
            for index, name in net[table]["name"].dropna().items() if "name" in net[table] else ():  # type: ignore[index]
                text = trimmed(int(name) if isinstance(name, float) and name.is_integer() else name)
                for names, key in ((self._exact, text), (self._loose, plain(text))):
                    names[key] += [(table, index)] * bool(key)

    def parse(self, *cells: str) -> Heading:
        """The cells are the rows of one heading, or the keys of one series in a long table. Later units win."""
        found = Heading()
        for cell in (cell for cell in cells if cell.strip("-")):
            own = self._parse(cell[:_LONGEST], may_be_name=not (found.element or found.keyword))
            if own.element and (found.element or found.keyword):  # a second text can only be a unit
                own = Heading(unit=own.unit or own.element) if unit_of(own.element) or not found.unit else Heading()
            if not found.is_index and len({unit_of(each.unit) for each in (found, own)} - {None}) > 1:
                raise InputError(f"the heading {' '.join(cells)!r:.80} gives two units. Remove one")
            quantity = found.quantity if own.quantity in ("", "any") else own.quantity
            found = found.over(own)._replace(unit=own.unit or found.unit, quantity=quantity or own.quantity)
        return found

    def _parse(self, text: str, may_be_name: bool) -> Heading:
        found = {"unit": "", "quantity": ""}
        for pattern in (*_PARTS, None):
            if "%" not in text and (key := plain(text)) in (*KEYWORDS, "price"):
                return Heading(keyword="price_per_mwh" if key == "price" else key, unit=found["unit"])
            if "%" not in text and (match := _BY_INDEX.fullmatch(plain(text))):
                unit = found["unit"] or match[3][2:]
                return Heading("", match[1], match[2], match[3][0], unit, is_index=True)
            if pattern is None or (may_be_name and self._is_name(text)):
                break
            if match := pattern.search(text):
                said = {name: value for name, value in match.groupdict().items() if value}
                if said.get("bracket", "").isdigit():  # as in load[3]
                    continue
                found["unit"] = found["unit"] or said.get("unit") or said.get("bracket", "")
                found["quantity"] = found["quantity"] or next((name for name in _QUANTITIES if name in said), "")
                text = text[: match.start()] + text[match.end() :]
        if (match := _OF_TABLE.fullmatch(text)) and not (match[2] or match[3] or self._exact.get(text)):
            return Heading(table=match[1].lower(), **found)  # type: ignore[arg-type]
        return Heading(element=text, **found)  # type: ignore[arg-type]

    def _is_name(self, text: str) -> bool:
        match = _OF_TABLE.fullmatch(text)
        return any(self._exact.get(name) for name in (text, match and match[2]) if name) or (
            "%" not in text and bool(self._loose.get(plain(text)))
        )

    def is_known(self, heading: Heading) -> bool:
        return bool(heading.element) and (heading.is_index or any(self._candidates(heading)))

    def _candidates(self, heading: Heading) -> tuple[list[Element], Element | None]:
        """The elements of that name, and the one of that index."""
        table, text = heading.table, heading.element
        tries = [(table, text)]
        if match := _OF_TABLE.fullmatch(text):
            table, text = match[1].lower(), match[2] or match[3] or ""
            tries += [(table, text)] * (not text.isdigit())
        named = (
            [each for each in names.get(key(name), ()) if own in ("", each[0])]
            for names, key in ((self._exact, str), (self._loose, plain))
            for own, name in tries
        )
        index = re.fullmatch(r"([0-9]{1,18})(\.0)?", text)
        by_index = (table or "load", int(index[1])) if index else None
        if (
            by_index
            and self.net is not None
            and (table not in (*TABLES, "") or by_index[1] not in self.net[by_index[0]].index)
        ):
            by_index = None
        return [] if heading.is_index else next(filter(None, named), []), by_index

    def find(self, headings: Sequence[Heading], prefer: str = "") -> list[Element | None]:
        """None for a heading that names no element. `prefer` is "index" or "name", where a column says which."""
        both = [self._candidates(heading) for heading in headings]
        loose = [pair for heading, pair in zip(headings, both, strict=True) if not heading.is_index and any(pair)]
        all_names, all_indices = all(named for named, _ in loose), all(by_index for _, by_index in loose)
        prefer = prefer or ("" if all_names == all_indices else "name" if all_names else "index")
        found: list[Element | None] = []
        for heading, (named, by_index) in zip(headings, both, strict=True):
            text = heading.element
            if heading.is_index and by_index is None:
                raise InputError(
                    f"the net has no {heading.table} {text} that could follow a profile. Correct its heading"
                )
            if by_index and named and by_index not in named:
                if not prefer and (text.isdigit() or text not in self._exact):
                    raise InputError(
                        f"{text!r} is the name of {_shown(named)}, but may also mean the index {by_index[1]}. "
                        "Write the headings like load.12.p_mw [kW], which gives an index"
                    )
                named = [] if prefer == "index" else named
            elif by_index and named and (len(named) == 1 or prefer != "name"):
                named = [by_index]
            elif prefer == "name" and text.isdigit() and not heading.is_index:
                by_index = None
            if len(named) > 1:
                is_one_table = len({table for table, _ in named}) == 1
                remedy = "its index, as in {}.{}".format(*named[0]) if is_one_table else f"{named[0][0]}.{text}"
                raise InputError(f"{text!r} is the name of {_shown(named)}. Say which, by writing {remedy}")
            found.append(named[0] if named else by_index)
        return found


def _shown(elements: list[Element]) -> str:
    return listing(f"{table} {index}" for table, index in elements)
