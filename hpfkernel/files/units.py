"""Units: as the ends of keys name them, and as people write them in a table."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    measures: str  # units of one measure differ by a factor


PLAIN = Unit("1", "ratio")
PERCENT = Unit("%", "ratio")
PER_UNIT = Unit("p.u.", "ratio")

_SYMBOLS = {
    "voltage": "V kV",
    "current": "A kA mA",
    "active power": "W kW MW",
    "reactive power": "var kvar Mvar",
    "apparent power": "VA kVA MVA",
    "energy": "Wh kWh MWh",
    "reactive energy": "kvarh Mvarh",
    "impedance": "ohm mohm kohm",
    "admittance": "S mS uS",
    "inductance": "H mH uH",
    "capacitance": "F mF uF nF pF",
    "frequency": "Hz kHz",
    "time": "s ms us",
    "length": "m km ft kft mi",
    "angle": "deg rad",
    "resistivity": "ohm*m",
    "ratio": "ppm",
}
_UNITS = [Unit(symbol, measures) for measures, text in _SYMBOLS.items() for symbol in text.split()]
_UNITS += [
    Unit(f"{unit.symbol}/{length}", f"{unit.measures} per length")
    for unit in _UNITS
    for length in _SYMBOLS["length"].split()
    if unit.measures in ("impedance", "admittance", "inductance", "capacitance")
]
_BY_SYMBOL = {unit.symbol: unit for unit in _UNITS}
_BY_WORD = {
    # Keys are in lower case. There, s is a second, and mw and mva are mega.
    **{re.sub(r"\*", "_", unit.symbol.lower().replace("/", "_per_")): unit for unit in _UNITS},
    **dict.fromkeys(("percent", "pct"), PERCENT),
    **dict.fromkeys(("degree", "degrees"), _BY_SYMBOL["deg"]),
    "pu": PER_UNIT,
    "siemens": _BY_SYMBOL["S"],
}
_SPELLINGS = {
    "\u03a9": "ohm",
    "\u03bc": "u",
    "[\u00b0\u00ba]": "deg",
    "%.*": "percent",  # also "% of fundamental"
    r"(?i)ohms": "ohm",
    r"(?i)^p\.u\.?$|^per.unit$": "pu",
    r"(?i)^(.*?[VA])[ _]?rms$": r"\1",
    r"(?i)^amp(ere)?s?$": "A",
    r"(?i)^volts?$": "V",
    r"(?i)^met(er|re)s?$": "m",
    r"(?i)^ohm[ .\u00b7]?m$": "ohm*m",
    r" ?/ ?": "/",
}


def split_unit(key: str) -> tuple[str, Unit | None]:
    """What a key names, and the unit that it ends in: `length_km` is a length in km."""
    words = key.split("_")
    for start in range(0 if key == "percent" else 1, len(words)):
        if unit := _BY_WORD.get("_".join(words[start:])):
            return "_".join(words[:start]), unit
    return key, None


def unit_of_path(path: str) -> Unit | None:
    """Of the last key of a dotted path, past any indices into its list."""
    keys = [key for key in path.split(".") if not key.isdigit()]
    return split_unit(keys[-1])[1] if keys else None


def parse_unit(text: str) -> Unit | None:
    """The unit that a cell such as `kW`, `[Ω/km]` or `(-)` names, if it names one."""
    text = unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0")).strip("[]() ")
    text = text.removeprefix("in ")
    if text in ("-", "\u2013", "\u2014"):
        return PLAIN
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text[:40])
    if text in _BY_SYMBOL:
        return _BY_SYMBOL[text]
    unit = _BY_WORD.get(text.lower().replace("/", "_per_"))
    mega_for_milli = unit and text[0] == "M" and unit.symbol[0] == "m" and not text.isupper()
    return None if mega_for_milli else unit


def unit_in_heading(heading: str) -> Unit | None:
    """As in `Charging (kW)`, `P [MW]` or `pv_mw`."""
    if bracketed := re.search(r"[\[(][^\[(]{1,40}[\])]$", heading):
        return parse_unit(bracketed[0])
    unit = split_unit(re.sub(r"[ /]+", "_", heading[-100:].lower()))[1]
    return unit if unit and len(unit.symbol) > 1 else None  # pv_w may face west


def agree(stated: Unit, wanted: Unit | None) -> bool:
    """Whether numbers in the stated unit can be taken as they are. None is a pure number."""
    return stated in (wanted, PLAIN) or (wanted is None and stated == PER_UNIT)
