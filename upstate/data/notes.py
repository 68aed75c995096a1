"""What was merged, dropped or assumed, as a dataset or a result keeps it."""

import xarray as xr


def notes_of(labelled: xr.Dataset) -> list[str]:
    """Return the notes of a dataset or a result, which its attributes keep one to a line."""
    return str(labelled.attrs.get("notes", "")).splitlines()


def add_notes(labelled: xr.Dataset, *notes: str) -> None:
    """Append notes to those in the attributes of a dataset or a result, in place."""
    labelled.attrs["notes"] = "\n".join([*notes_of(labelled), *notes])


def cautions_of(data: xr.Dataset) -> list[str]:
    """Return those of a dataset's notes that were raised as a `RecordWarning`."""
    return str(data.attrs.get("cautions", "")).splitlines()


def add_caution(data: xr.Dataset, message: str) -> None:
    """Add a warning's text to a dataset's notes and cautions, unless it is a caution already."""
    if message not in cautions_of(data):
        add_notes(data, message)
        data.attrs["cautions"] = "\n".join([*cautions_of(data), message])
