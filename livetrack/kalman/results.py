"""A finished fit, and its files."""

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from livetrack.extras import MissingExtraError
from livetrack.formats.writing import make_folder, replacing, write_csv
from livetrack.kalman.findings import Findings, describe_fit
from livetrack.kalman.plots import PLOTS, draw_all
from livetrack.kalman.smoothing import Positions
from livetrack.kalman.tracks import LightTrack, like_input
from livetrack.kernels.arrays import Array

logger = logging.getLogger(__name__)

TABLES = ("track.csv", "wild.csv", "posterior.csv")
_WILD_NAMES = np.array([None, "lon", "lat", "both"])


class KalmanFit:
    """What `fit_kalman` returns. `summary` is what fit.json holds, and `track` what track.csv holds."""

    def __init__(self, found: Findings) -> None:
        self._found = found
        self.summary = describe_fit(found)
        self.parameters: dict[str, float | None] = self.summary["parameters"]
        self.standard_errors: dict[str, float | None] = self.summary["standard_errors"]
        self.nll: float = self.summary["nll"]
        self.converged: bool = self.summary["converged"]
        self.warnings: list[str] = self.summary["warnings"]
        self.track = pl.concat(_track_table(found, track, rows) for track, rows in found.spans())
        self.draws = _draws_table(found)

    def __repr__(self) -> str:
        return f"<KalmanFit: nll {self.nll:.3f}, {'converged' if self.converged else 'NOT converged'}>"

    def write(self, out: str | Path, *, plots: bool = True) -> dict[str, Any]:
        """Write the files of `livetrack kalman`. Returns the summary with their names under `files`."""
        folder, files = make_folder(Path(out)), ["fit.json"]
        wild = self.track.filter(pl.col("wild").is_not_null()).select("fish", "time", "wild", "^(observed|miss)_.*$")
        for name, table in zip(TABLES, (self.track, wild if self._found.robust else None, self.draws), strict=True):
            if table is not None:
                write_csv(folder / name, table.columns, ([_rounded(cell) for cell in row] for row in table.iter_rows()))
                files.append(name)
        try:
            for name, figure in draw_all(self._found) if plots else ():
                with replacing(folder / name) as partial:
                    figure.savefig(partial, format="png", dpi=130)
                files.append(name)
        except MissingExtraError as error:
            logger.warning("no plots were drawn: %s", error)
        if stale := [name for name in (*TABLES, *PLOTS) if name not in files and (folder / name).exists()]:
            logger.warning("%s holds %s from an earlier run, not from this fit", folder, ", ".join(stale))
        document = self.summary | {"files": files}
        with replacing(folder / "fit.json") as partial:
            partial.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", "utf-8")
        return document


def _rounded(cell: object) -> object:
    return float(f"{cell:.9g}") if isinstance(cell, float) else cell


def _covariance_columns(prefix: str, covariance: Array) -> dict[str, Array]:
    var_lon, var_lat = covariance[:, [0, 1], [0, 1]].clip(0).T
    return {prefix + "var_lon": var_lon, prefix + "cov": covariance[:, 0, 1], prefix + "var_lat": var_lat}


def _position_columns(prefix: str, positions: Positions, track: LightTrack, rows: slice) -> dict[str, Array]:
    lon, lat = positions.mean[rows].T
    place = {prefix + "lon": like_input(track, lon), prefix + "lat": lat}
    return place | _covariance_columns(prefix, positions.covariance[rows])


def _track_table(found: Findings, track: LightTrack, rows: slice) -> pl.DataFrame:
    result, names = found.smoothed, found.model.segment_names
    miss = np.where(np.isnan(np.c_[track.lon, track.lat]), np.nan, result.miss[rows])
    miss[0] = np.nan  # nothing predicts the release, and no step leads to it
    segments = [None, *(names[number] or None for number in found.segments()[rows][1:])]
    columns = {
        "fish": pl.Series([track.name] * len(track)),
        "time": pl.Series(np.round(track.time * 1000).astype(np.int64)).cast(pl.Datetime("ms", "UTC")),
        **_position_columns("", result.smoothed, track, rows),
        **_covariance_columns("total_", found.total.covariance[rows]),
        **_position_columns("filtered_", result.filtered, track, rows),
        "observed_lon": like_input(track, track.lon),
        "observed_lat": track.lat,
        "observed_sd_lat": np.sqrt(result.trace.noise[rows, 1]).round(4),
        "miss_lon": miss[:, 0],
        "miss_lat": miss[:, 1],
        "segment": pl.Series(segments, dtype=pl.String),
        "wild": pl.Series(_WILD_NAMES[found.wild[rows] @ [1, 2]].tolist(), dtype=pl.String),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _draws_table(found: Findings) -> pl.DataFrame | None:
    if found.chains is None:
        return None
    names, steps, posterior = found.chains
    chains = len(posterior.draws)
    columns = {
        "chain": np.repeat(np.arange(chains) + 1, len(steps)),
        "step": np.tile(steps, chains),
        "nll": -posterior.log_likelihoods.ravel(),
    }
    return pl.DataFrame(columns | dict(zip(names, posterior.draws.reshape(-1, len(names)).T, strict=True)))
