import json

import numpy as np
import xarray as xr

from upstate.data.saving import archive


def test_settings_are_valid_json_and_come_back_as_they_were(tmp_path):
    settings = {
        "bounds": [-np.inf, np.float32("inf")],
        "diagnostics": {"r_hat": float("nan"), "each": np.array([1.5, np.nan])},
        "words": ["NaN", "inf", None],
    }
    archive.write(tmp_path / "a.nc", "fit", settings, {"group": xr.Dataset(attrs=settings)})
    with xr.open_datatree(tmp_path / "a.nc") as tree:
        for text in (tree.attrs["settings"], tree["group"].attrs["upstate_attrs"]):
            constants = []
            json.loads(text, parse_constant=constants.append)
            assert not constants
    _, back, groups = archive.read(tmp_path / "a.nc")
    np.testing.assert_equal(back, settings)
    np.testing.assert_equal(groups["group"].attrs, settings)
