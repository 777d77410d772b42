import pytest
from hypothesis import settings

from livetrack_simulators.nordfjord import simulate
from tests.helpers import SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data, which may not be redistributed, is not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def smolt_run(tmp_path_factory):
    """A small simulated study, with few particles."""
    folder = tmp_path_factory.mktemp("smolt-run")
    simulate(folder, seed=3, fish=4, days=3)
    with (folder / "study.toml").open("a") as file:
        file.write("\n[filter]\nparticles = 600\ncell_m = 64\n")
    return folder
