"""Plain names for the methods and the models. Code names follow them, for looking things up."""

_PLAIN = {
    "auto": "Default",
    "jackknife": "Papers' CAN interval",
    "iid": "Independent cycles",
    "exponential": "Textbook",
    "marshall_olkin": "Common shock",
    "bear": "Carry-over",
    "Renewal": "Independent times",
    "MarshallOlkin": "Common shock",
    "EAR1": "Fixed carry-over",
    "BEAR1": "Random carry-over",
    "CopulaAR": "Runs of like times",
    "Geometric": "Steady trend",
    "Regimes": "Moving level",
    "Fleet": "Unlike systems",
}


def plain(name: str) -> str:
    if name == "model_average":
        return "Models together"
    return f"{_PLAIN[name]} ({name})" if name in _PLAIN else name
