"""The exported models, and names for models that a user lists."""

from collections.abc import Iterable, Mapping
from typing import Any

from upstate import models
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.models import Fleet, Intensity, Model
from upstate.probability.coding import Coding


def exported() -> dict[str, type[Model]]:
    """Return the classes of the models of cycles that `upstate.models` exports, by name."""
    exports = (getattr(models, name) for name in models.__all__)
    return {
        kind.__name__: kind
        for kind in exports
        if isinstance(kind, type) and issubclass(kind, Model) and kind is not Model
    }


def by_default(record: Cycles) -> dict[str, Model]:
    """Return one of every exported model of cycles, by name, with its default settings.

    `Fleet` takes those of the record's covariates that it can.
    """
    usable = [name for name in record.covariates if Coding.accepts(record, name)]
    return {
        name: Fleet(covariates=usable) if kind is Fleet else kind()
        for name, kind in exported().items()
    }


def as_model(model: Any, others: tuple[str, ...] = ()) -> Model:
    """Return a model of cycles from itself, its class or its name in any case; or raise.

    `others` are further names that the caller takes, for the error to list.
    """
    if isinstance(model, str):
        by_name = {name.casefold(): kind for name, kind in exported().items()}
        model = by_name.get(model.casefold(), model)
    if isinstance(model, type) and issubclass(model, Model):
        model = model()
    if not isinstance(model, Model):
        raise DataError(
            f"Expected a model{'' if others else ' of cycles'}, or one of the names "
            f"{', '.join([*others, *exported()])}; got {model!r}."
        )
    return model


def is_intensity(model: Any) -> bool:
    """Tell whether this is `Intensity`: as a model, as the class or by name."""
    by_name = isinstance(model, str) and model.casefold() == Intensity.name.casefold()
    return by_name or model is Intensity or isinstance(model, Intensity)


def as_any_model(model: Any) -> Model | Intensity:
    """Return a model of cycles or of the calendar, from itself, its class or its name."""
    if is_intensity(model):
        return model if isinstance(model, Intensity) else Intensity()
    return as_model(model, (Intensity.name,))


def named(items: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """Return the items by distinct labels. A mapping keeps its own keys.

    A label is the item's name, with a model's settings if that repeats, and "#2" if it still does.
    """
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    items = list(items)
    names = [_name_of(item) for item in items]
    result: dict[str, Any] = {}
    for label, item in zip(names, items, strict=True):
        if names.count(label) > 1 and isinstance(item, Model) and item.settings:
            settings = [getattr(value, "__name__", str(value)) for value in item.settings.values()]
            label += f"({', '.join(settings)})"
        repeats = sum(name == label or name.startswith(f"{label} #") for name in result)
        result[f"{label} #{repeats + 1}" if repeats else label] = item
    return result


def _name_of(item: Any) -> str:
    """Return a string as it is, and the name of a model, class, function or other object's type."""
    if isinstance(item, str):
        return item
    if isinstance(item, Model | Intensity):
        return item.name
    return getattr(item, "__name__", type(item).__name__)
