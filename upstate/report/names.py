"""Plain names for the methods and the models. Code names follow them, for looking things up."""

from upstate.report.text import visible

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
    """Return a method's or a model's plain name, as in "Default (auto)", or else the name given."""
    if name == "model_average":
        return "Models together"
    return f"{_PLAIN[name]} ({name})" if name in _PLAIN else name


_SIDES = {"up": "up times", "down": "repairs"}
_OF_A_SIDE = {
    "mean": "mean of {}",
    "shape": "shape of {}",
    "rho": "correlation of {}",
    "beta": "correlation of {}",
    "phi": "correlation of {}",
    "ratio": "ratio of {}",
    "spread": "spread of {}",
    "swing": "swing of {}",
    "stay": "stay of {}",
    "between": "spread between systems' {}",
}
_ACRONYMS = ("mtbf", "mttr")
_IN_STUDIES = {
    "auto": "Default",
    "jackknife": "Jackknife",
    "iid": "Independent cycles",
    "exponential": "Exponential",
    "paper": "Paper's",
    "marshall_olkin": "Marshall–Olkin",
    "markov": "Markov",
    "bear": "BEAR(1)",
    "model_average": "Models together",
}
_DIMENSIONS = {
    "n": "cycles",
    "x": "length x",
    "t": "time t",
    "level": "nominal level",
    "rho": "correlation within a cycle",
}


def in_words(name: object) -> str:
    """Return a parameter, a measure or another dimension of a study, as a caption names it."""
    stem, _, side = str(name).rpartition("_")
    if stem in _OF_A_SIDE and side in _SIDES:
        return _OF_A_SIDE[stem].format(_SIDES[side])
    plain_words = str(name).replace("_", " ")
    return _DIMENSIONS.get(str(name), plain_words.upper() if name in _ACRONYMS else plain_words)


def capitalised(text: str) -> str:
    """Return the text with its first letter in upper case, and the rest unchanged."""
    return text[:1].upper() + text[1:]


def of_method(name: object) -> str:
    """Return an estimator, a model or a user's label, as a study's table and legend name it."""
    label = visible(name)
    return _IN_STUDIES.get(label, label.replace("_", " ") if label.isidentifier() else label)
