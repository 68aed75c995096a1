"""What was merged, dropped or assumed, as a dataset or a result keeps it."""

import xarray as xr


def notes_of(labelled: xr.Dataset) -> list[str]:
    """The notes of a dataset or a result, which are stored one to a line."""
    return str(labelled.attrs.get("notes", "")).splitlines()


def add_notes(labelled: xr.Dataset, *notes: str) -> None:
    labelled.attrs["notes"] = "\n".join([*notes_of(labelled), *notes])


def cautions_of(data: xr.Dataset) -> list[str]:
    """Those of a dataset's notes that were raised as a `RecordWarning`."""
    return str(data.attrs.get("cautions", "")).splitlines()


def add_caution(data: xr.Dataset, message: str) -> None:
    if message not in cautions_of(data):
        add_notes(data, message)
        data.attrs["cautions"] = "\n".join([*cautions_of(data), message])
