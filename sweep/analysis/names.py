"""The criteria by name: what each is a limit of, and how to say it."""

VOLTAGE = {
    "thd": "voltage THD",
    "vuf": "voltage unbalance",
    "overvoltage": "RMS voltage above nominal",
    "undervoltage": "RMS voltage below nominal",
}
EQUIPMENT = {
    "capacitor_current": "capacitor's RMS current",
    "capacitor_voltage": "capacitor's RMS voltage",
    "capacitor_kvar": "capacitor's reactive power",
    "k_factor": "transformer's K-factor",
    "transformer_loss": "transformer's load loss",
    "neutral_current": "neutral's RMS current",
}
_WORDS = VOLTAGE | EQUIPMENT | {"tdd": "total demand distortion"}


def without_share(criterion: str) -> str:
    """`tdd@99` is the value of `tdd` that 99 % keep."""
    return criterion.partition("@")[0]


def order_of(criterion: str, letter: str = "h") -> int | None:
    """`h5` is order 5 of the voltage, and `i5` that of the current."""
    name = without_share(criterion)
    return int(name[1:]) if name[:1] == letter and name[1:].isdigit() else None


def kind_of(criterion: str) -> str:
    name = without_share(criterion)
    if name in EQUIPMENT:
        return "equipment"
    return "currents" if name == "tdd" or order_of(name, "i") else "voltages"


def in_words(criterion: str) -> str:
    name, _, share = criterion.partition("@")
    words = _WORDS.get(name) or f"{'voltage' if order_of(name) else 'current'} of order {name[1:]}"
    if share:
        words += " (highest value)" if share == "100" else f" ({share} % value)"
    return words
