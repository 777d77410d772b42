import tomllib

import numpy as np
import pytest
import shapely
from scipy import stats

from livetrack.errors import InputError
from livetrack.fitting.convergence import effective_draws, split_r_hat
from livetrack.fitting.fit import FitOptions, write_fit
from livetrack.fitting.likelihood import Likelihood, Trial
from livetrack.fitting.mcmc import sample_posterior
from livetrack.fitting.search import search
from livetrack.fitting.space import Space, Unknown, parameter_space
from livetrack.tracking.workers import ignore_progress
from tests.helpers import HOUR, archive_of, fish, iso, pings, place, read_rows, receiver, run, write_study
from tests.own_model import draw_detections

EXACT_CURVE = {"max_step_probability": 1, "shadow": 1}


def plain_space(size):
    return Space([Unknown((f"p{n}",), "linear", 0, 1, -5, 5) for n in range(size)])


def test_the_search_finds_the_top_of_a_noisy_ridge_with_outliers():
    rng, size, count = np.random.default_rng(1), 8, 30
    shape = rng.normal(size=(size, size))
    curvature = 0.5 * shape @ shape.T + 2 * np.eye(size)
    tops = rng.choice([-0.7, 0.7], size) + rng.multivariate_normal(np.zeros(size), np.linalg.inv(curvature), count)

    def evaluate(trials, centre):
        return [
            -0.5 * (x - tops[n]) @ curvature @ (x - tops[n]) + rng.normal(-100 * n, 1.5) - 300 * (rng.random() < 0.01)
            for n, x in trials
        ]

    covariance = np.linalg.inv(count * curvature + np.eye(size))
    found = search(plain_space(size), count, evaluate, rng, effort=2)
    assert found.settled
    assert (np.abs(found.point - covariance @ curvature @ tops.sum(axis=0)) < 1.5 * np.sqrt(np.diag(covariance))).all()
    assert np.sqrt(np.diag(found.covariance) / np.diag(covariance)) == pytest.approx(1, abs=0.45)


def test_mcmc_with_a_noisy_likelihood_gives_the_exact_bounded_posterior():
    rng, space = np.random.default_rng(2), Space([Unknown(("p",), "linear", 0, 1, 0.5, 5)])

    def unbiased(points):
        return np.array([stats.norm(1, 0.5).logpdf(x[0]) + rng.normal(-0.5, 1) for x in points])

    posterior = sample_posterior(space, np.ones(1), np.eye(1), unbiased, 3000, rng)
    exact = stats.truncnorm((0.5 - 0.8) / 0.2**0.5, np.inf, 0.8, 0.2**0.5)
    assert posterior.converged
    assert posterior.draws.mean() == pytest.approx(
        exact.mean(), abs=4 * exact.std() / np.sqrt(posterior.effective_draws[0])
    )
    assert posterior.draws.std() == pytest.approx(exact.std(), rel=4 / np.sqrt(posterior.effective_draws[0]))


def test_diagnostics_match_an_autoregression_and_catch_a_stray_or_stuck_chain():
    chains = np.random.default_rng(3).normal(size=(4, 20_000))
    for n in range(1, chains.shape[1]):
        chains[:, n] += 0.8 * chains[:, n - 1]
    assert effective_draws(chains) == pytest.approx(chains.size * 0.2 / 1.8, rel=0.15)
    assert split_r_hat(chains) < 1.01
    assert split_r_hat(chains + np.array([[2], [0], [0], [0]])) > 1.1
    assert split_r_hat(np.ones((4, 100)).cumsum(axis=0)) == np.inf


def fitted(folder, start, **options):
    write_fit(archive_of(folder).changed(start), FitOptions(out=folder / "out", **options), None, 2, ignore_progress)
    return tomllib.loads((folder / "out" / "fitted.toml").read_text())


def assert_recovered(found, truth):
    """Within twice the stated 95% interval, which must itself rule out a factor of two."""
    for name, value in truth.items():
        low, high = np.log(found["fit"]["rough_95_intervals"][name])
        assert abs((low + high) / 2 - np.log(value)) < high - low < np.log(2), (name, np.exp([low, high]))


def test_a_walks_speed_and_range_by_group_are_recovered_from_starts_that_are_wrong_by_two(tmp_path):
    receivers = [receiver(f"{x}/{y}", x, y) for x in range(-1200, 1201, 400) for y in range(-1200, 1201, 400)]
    fishes = [fish(f"F{n}", tag=f"T{n}", group="AB"[n % 2]) for n in range(12)]
    settings = {
        "movement": {"speed_m_s": 0.1, "persistence_s": 900},
        "groups": {"B": {"movement": {"speed_m_s": 0.16}}},
        "detection": {"range_m": 150} | EXACT_CURVE,
    }
    draw_detections(write_study(tmp_path, receivers, fishes, hours=5, **settings))
    toml = tmp_path / "study.toml"
    toml.write_text(toml.read_text().replace("[groups.B.movement]\nspeed_m_s = 0.16", ""))
    start = {"movement": {"speed_m_s": 0.25}, "detection": {"range_m": 75}}
    found = fitted(tmp_path, start, only=["speed_m_s", "range_m"], by_group=True, particles=500)
    assert found["fit"]["settled"]
    assert_recovered(
        found, {"detection.range_m": 150, "groups.A.movement.speed_m_s": 0.1, "groups.B.movement.speed_m_s": 0.16}
    )
    assert archive_of(tmp_path, params=tmp_path / "out" / "fitted.toml").study.movement("B").speed_m_s > 0.13


def test_a_trial_scores_the_same_whatever_range_the_detections_were_screened_with(tmp_path):
    heard = pings("west", 610, 670) + pings("east", 615, 675)
    receivers, walk = [receiver("west", -150, 0), receiver("east", 150, 0)], {"preset": "diffusion"}
    scores = set()
    for range_m in (120, 400):
        study = write_study(
            tmp_path / str(range_m), receivers, None, heard, hours=1, movement=walk, detection={"range_m": range_m}
        )
        likelihood = Likelihood(archive_of(study, loggers=True), 2000)
        record = likelihood("F", ignore_progress)
        assert [len(one.pings) for one in record.sightings] == [4]
        scores.add(likelihood(Trial(record, {"detection": {"range_m": 250}}, 0, {}, 2000), ignore_progress))
    assert len(scores) == 1


def test_a_smolts_speed_by_region_and_its_mortality_are_recovered(tmp_path):
    water = [(shapely.LineString([(-6000, 0), (100, 0)]), {"width_m": 60}), shapely.box(0, -400, 9000, 400)]
    receivers = [
        receiver(f"{x}/{y}", x, y) for x in range(-5000, 8000, 2000) for y in ([0] if x < 0 else [-250, 0, 250])
    ]
    fishes = [fish(f"F{n}", -5900, tag=f"T{n}") for n in range(24)]
    movement = {"preset": "smolt", "destination": place(8900, 0), "wait_h": 1, "swim_ratio": 0.4}
    regions = {"river": {"speed_m_s": 0.7}, "open": {"speed_m_s": 0.25, "deaths_per_day": 1.0}}
    detection = {"range_m": 100} | EXACT_CURVE
    settings = {"movement": movement | {"regions": regions}, "detection": detection, "filter": {"cell_m": 32}}
    draw_detections(write_study(tmp_path, receivers, fishes, water=water, hours=20, **settings))
    start = {"movement": {"regions": {"river": {"speed_m_s": 0.35}, "open": {"speed_m_s": 0.5, "deaths_per_day": 0.3}}}}
    found = fitted(tmp_path, start, only=["speed_m_s", "open.deaths_per_day"], particles=2000)
    assert_recovered(found, {"movement.regions.river.speed_m_s": 0.7, "movement.regions.open.speed_m_s": 0.25})
    low, high = found["fit"]["rough_95_intervals"]["movement.regions.open.deaths_per_day"]
    assert low < 1.0 < high
    assert found["movement"]["regions"]["open"]["deaths_per_day"] > 0.45, "a few deaths say little, but not nothing"


def test_the_commands_posterior_matches_the_exact_one_for_recaptured_fish(tmp_path):
    ends = np.random.default_rng(4).normal(0, np.sqrt(2 * 3 * HOUR), (4, 2))
    caught = [{f"recapture_{key}": value for key, value in place(*end).items()} for end in ends]
    fishes = [
        fish(f"F{n}", tag=f"T{n}", recaptured=iso(HOUR), recapture_sd_m=50, **end) for n, end in enumerate(caught)
    ]
    movement = {"preset": "diffusion", "diffusivity_m2_s": 6, "release_sd_m": 0}
    write_study(
        tmp_path,
        fishes=fishes,
        movement=movement,
        priors={"diffusivity_m2_s": {"sd": 1, "high": 8}},
        filter={"step": "1h"},
    )
    log = run(
        "fit", tmp_path, "--out", tmp_path / "out", "--only", "movement", "--mcmc", 700, "--particles", 500
    ).stderr
    assert "have converged" in log

    grid = np.linspace(np.log(0.05), np.log(8), 2000)
    likelihood = stats.norm(0, np.sqrt(2 * np.exp(grid) * HOUR + 50**2)).logpdf(ends.reshape(-1, 1)).sum(axis=0)
    density = np.exp(likelihood - 0.5 * (grid - np.log(6)) ** 2)
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    draws = np.log([float(row["movement.diffusivity_m2_s"]) for row in read_rows(tmp_path / "out" / "posterior.csv")])
    effective = int(read_rows(tmp_path / "out" / "posterior-summary.csv")[0]["effective_draws"])
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(effective))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(effective))
    assert draws.max() <= np.log(8)


def test_parameters_are_chosen_by_name(smolt_run):
    study = archive_of(smolt_run).study
    names = [
        one.name for one in parameter_space(study, only=["speed_m_s", "detection"], hold=["river", "falloff"]).unknowns
    ]
    assert names[:2] == ["movement.regions.open.speed_m_s", "detection.range_m"]
    assert "detection.falloff" not in names
    with pytest.raises(InputError, match="did you mean 'speed_m_s'"):
        parameter_space(study, hold=["sped_m_s"])
