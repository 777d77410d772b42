"""A whole analysis: from tracks and options to a fit."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from livetrack.errors import InputError, suggestion
from livetrack.kalman.findings import Findings
from livetrack.kalman.model import Model, build_model
from livetrack.kalman.pop_off import assess_pop_off
from livetrack.kalman.recursions import MODELS, SKIP
from livetrack.kalman.regions import read_regions
from livetrack.kalman.results import KalmanFit
from livetrack.kalman.search import refine, search
from livetrack.kalman.smoothing import parameter_doubt, set_wild_aside, smooth
from livetrack.kalman.tracks import MAX_FIXES, LightTrack

BOOTSTRAP, MAX_BOOTSTRAP = 199, 9999
MCMC_STEPS = (1000, 2_000_000)


def fit_kalman(
    tracks: LightTrack | Sequence[LightTrack],
    *,
    model: str = "2006",
    free_last: bool = False,
    start: Mapping[str, float] | None = None,
    hold: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    robust: bool = False,
    regions: str | Path | None = None,
    pop_off: bool = False,
    bootstrap: int = BOOTSTRAP,
    mcmc: int = 0,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> KalmanFit:
    """Fit one set of parameters to all the tracks by maximum likelihood, and estimate where each animal went.

    The options are those of `livetrack kalman`. `progress` is called with each share of the work that gets done.
    """
    tracks = [tracks] if isinstance(tracks, LightTrack) else list(tracks)
    _check_tracks(tracks)
    _check_options(model, len(tracks), robust, regions is not None, pop_off, bootstrap, mcmc, seed)
    areas = [] if regions is None else read_regions(Path(regions))
    built = build_model(tracks, model, areas, free_last=free_last, robust=robust, pop_off=pop_off)
    built = built.customised(start or {}, hold or {}, bounds or {})
    _check_enough_fixes(built, mcmc)

    stages = 1 + (pop_off and bootstrap > 0) + (mcmc > 0)

    def advance(share: float) -> None:
        if progress:
            progress(share / stages)

    bootstrap_rng, mcmc_rng = np.random.default_rng(seed).spawn(2)
    test = assess_pop_off(built, bootstrap, bootstrap_rng, advance) if pop_off else None
    estimate = refine(built, (test.comparison.popped if test else search(built)).values)
    judged, wild = set_wild_aside(built, estimate.values)
    judged = judged.with_segments_at(estimate.values)
    smoothed = smooth(judged, estimate.values)
    filtered_doubt, smoothed_doubt = parameter_doubt(judged, estimate, smoothed)
    total = smoothed.smoothed.widened(smoothed_doubt)
    if robust:  # the plain models keep kftrack's covariance beside the total
        smoothed = smoothed._replace(filtered=smoothed.filtered.widened(filtered_doubt), smoothed=total)
    advance(1)
    chains = None
    if mcmc:
        from livetrack.kalman.posterior import sample  # it brings in the particle filter's packages

        chains = sample(built, estimate, mcmc, mcmc_rng, advance)
    return KalmanFit(Findings(tracks, areas, judged, robust, seed, estimate, smoothed, total, wild, test, chains))


def _check_tracks(tracks: list[LightTrack]) -> None:
    if not all(isinstance(track, LightTrack) for track in tracks):
        raise InputError("fit_kalman takes tracks; make them with read_light_tracks, or with LightTrack")
    if not tracks:
        raise InputError("there are no tracks to fit")
    name, count = Counter(track.name for track in tracks).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} tracks have the name {name!r}; give each its own, or join them in one file")
    if (fixes := sum(map(len, tracks))) > MAX_FIXES:
        raise InputError(f"the tracks have {fixes:,} fixes, and one fit takes at most {MAX_FIXES:,}")


def _check_options(
    model: str, tracks: int, robust: bool, regions: bool, pop_off: bool, bootstrap: int, mcmc: int, seed: int
) -> None:
    if model not in MODELS:
        raise InputError(f"there is no model {model!r}; {suggestion(model, MODELS)}")
    if pop_off and (tracks > 1 or regions):
        raise InputError("the pop-off model takes one track at a time, and no regions")
    if model == "2003-daily" and (robust or pop_off or mcmc):
        raise InputError(
            "2003-daily has a parameter for every fix, and goes with neither --robust, --pop-off nor --mcmc"
        )
    if not 0 <= bootstrap <= MAX_BOOTSTRAP:
        raise InputError(f"the bootstrap takes from 0 to {MAX_BOOTSTRAP:,} tracks, not {bootstrap:,}")
    if mcmc and not MCMC_STEPS[0] <= mcmc <= MCMC_STEPS[1]:
        raise InputError(f"MCMC takes from {MCMC_STEPS[0]:,} to {MCMC_STEPS[1]:,} steps, not {mcmc:,}")
    if seed < 0:
        raise InputError("the seed cannot be negative")


def _check_enough_fixes(model: Model, mcmc: int) -> None:
    unknowns = sum(one.used and not one.held for one in model.parameters)
    if (coordinates := int((model.fixes.treatment != SKIP).sum())) <= unknowns:
        raise InputError(
            f"{coordinates} longitudes and latitudes after the release are too few to estimate {unknowns} parameters; "
            "hold some, or use the model 2003-uniform"
        )
    if mcmc and not unknowns:
        raise InputError("every parameter is held, so there is nothing for MCMC to sample")
