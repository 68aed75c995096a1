"""The exported models, and names for models that a user lists."""

from collections.abc import Iterable, Mapping
from typing import Any

from upstate import models
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.models import Fleet, Intensity, Model
from upstate.probability.coding import Coding


def exported() -> dict[str, type[Model]]:
    found = (getattr(models, name) for name in models.__all__)
    return {
        k.__name__: k
        for k in found
        if isinstance(k, type) and issubclass(k, Model) and k is not Model
    }


def by_default(record: Cycles) -> dict[str, Model]:
    """Every exported model. `Fleet` takes the covariates that it can."""
    usable = [name for name in record.covariates if Coding.accepts(record, name)]
    return {k: Fleet(covariates=usable) if m is Fleet else m() for k, m in exported().items()}


def as_model(model: Any, others: tuple[str, ...] = ()) -> Model:
    """A model of cycles, from itself, its class or its name. The caller takes `others` too."""
    if isinstance(model, str):
        model = {name.casefold(): kind for name, kind in exported().items()}.get(
            model.casefold(), model
        )
    if isinstance(model, type) and issubclass(model, Model):
        model = model()
    if not isinstance(model, Model):
        raise DataError(
            f"Expected a model{'' if others else ' of cycles'}, or one of the names "
            f"{', '.join([*others, *exported()])}; got {model!r}."
        )
    return model


def is_intensity(model: Any) -> bool:
    """Whether this is `Intensity`: as a model, as the class or by name."""
    by_name = isinstance(model, str) and model.casefold() == Intensity.name.casefold()
    return by_name or model is Intensity or isinstance(model, Intensity)


def as_any_model(model: Any) -> Model | Intensity:
    """A model of cycles or of the calendar, from itself, its class or its name."""
    if is_intensity(model):
        return model if isinstance(model, Intensity) else Intensity()
    return as_model(model, (Intensity.name,))


def named(items: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """Distinct labels: a model's class name or, where that repeats, its settings too."""
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    items = list(items)
    plain = [
        item
        if isinstance(item, str)
        else item.name
        if isinstance(item, Model | Intensity)
        else getattr(item, "__name__", type(item).__name__)
        for item in items
    ]
    result: dict[str, Any] = {}
    for label, item in zip(plain, items, strict=True):
        if plain.count(label) > 1 and isinstance(item, Model) and item.settings:
            label += (
                f"({', '.join(getattr(v, '__name__', str(v)) for v in item.settings.values())})"
            )
        repeats = sum(name == label or name.startswith(f"{label} #") for name in result)
        result[f"{label} #{repeats + 1}" if repeats else label] = item
    return result
