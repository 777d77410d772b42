"""The manual's example of an observation model, installed as a user would install it."""

import math
import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import livetrack
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.models.own import OwnSensing
from livetrack.models.sea import Probe, Sea
from livetrack.times import DAY
from tests.helpers import PLANE, fish, iso, read_rows, run, write_study, write_table

MANUAL = (Path(__file__).parents[1] / "docs" / "reference" / "python.md").read_text()
CODE, PROJECT, SECTION = re.findall(r"```\w+\n(.*?)```", MANUAL.partition("## Your own observation model")[2], re.S)


def installed(folder):
    """The environment of a command that finds the example."""
    project = tomllib.loads(PROJECT)["project"]
    ((group, entries),) = project["entry-points"].items()
    (record := folder / "plume-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: plume\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[{group}]\nplume = {entries['plume']}\n")
    (folder / "plume.py").write_text(CODE)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *os.environ.get("PYTHONPATH", "").split()])}


def test_the_example_is_short_gives_the_exact_posterior_and_is_fitted(tmp_path):
    assert len((CODE + PROJECT + SECTION).splitlines()) < 40
    environment, movement = installed(tmp_path / "site"), {"preset": "diffusion", "diffusivity_m2_s": 100}
    settings = tomllib.loads(SECTION) | {"movement": movement, "filter": {"step": "1d", "particles": 20_000}}
    study = write_study(tmp_path / "study", fishes=[fish(x=10_000, archive="tag.csv")], hours=24, **settings)
    write_table(study / "tag.csv", [{"time": iso(DAY - 60), "salinity_psu": 23}])
    assert "[ocean]" not in run("replay", study, "--out", tmp_path, "--every", "1d", env=environment).stderr

    x, y = np.meshgrid(np.linspace(-15e3, 35e3, 501), np.linspace(-25e3, 25e3, 501))
    km = np.hypot(x, y) / 1000
    density = np.exp(-((x - 10_000) ** 2 + y**2) / (4 * 100 * DAY)) * norm.pdf(23, 35 * km / (km + 10), 2)
    row = read_rows(tmp_path / "live.csv")[-1]
    east, north = PLANE.to_metres(float(row["lon"]), float(row["lat"]))
    assert east > 13_000, "the reading pulls the fish well away from its release"
    for share, radius in ((0.5, "r50_m"), (0.95, "r95_m")):
        held = density[np.hypot(x - east, y - north) <= float(row[radius])].sum() / density.sum()
        assert held == pytest.approx(share, abs=4 * math.sqrt(share * (1 - share) / 2048))

    run("fit", study, "--out", tmp_path, "--only", "scale_km", "--particles", 2000, env=environment)
    assert 4 < tomllib.loads((tmp_path / "fitted.toml").read_text())["archival"]["scale_km"] < 8
    assert "unknown model 'plume'" in run("check", study, status=2).stderr


@pytest.mark.parametrize(
    ("answer", "expected"),
    [(0, [0, 0]), ([-np.inf, -2], [-1002, -2]), ([-np.inf] * 2, [-1000, -1000]), ([np.nan, 0], None), ([0] * 3, None)],
)
def test_what_a_model_returns_is_checked(answer, expected):
    class Fixed(livetrack.ObservationModel):
        def log_likelihood(self, samples, lon, lat):
            return answer

    sea = Sea(PLANE)
    sensing, probe = OwnSensing(Fixed(model="fixed"), sea), Probe(CpuBackend(), sea, np.zeros((2, 2), np.float32))
    if expected is None:
        with pytest.raises(livetrack.InputError, match="'fixed' must give one log likelihood for each place"):
            sensing.log_likelihood([np.zeros(1)] * 4, probe)
    else:
        assert sensing.log_likelihood([np.zeros(1)] * 4, probe).tolist() == expected
