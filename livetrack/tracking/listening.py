"""Which receivers' silence counts in which steps."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from livetrack.study.study import Study

FOREVER = 1 << 60
_FAR = 1 << 40  # a step beyond any date, which can still be multiplied by the number of sites

# By receiver, a row for each period whose detections are not all in hand: its start and end, in logged time.
Gaps = Mapping[str, np.ndarray]


class Listening:
    """A moored receiver's silence counts in the steps that lie wholly within its deployment and its reports.

    `reported` gives, by receiver, the logged time up to which it has reported everything outside its `gaps`.
    A receiver that is not in it counts up to the true time `otherwise`. Loggers that are read out later count
    only with `loggers`.
    """

    def __init__(
        self,
        study: Study,
        reported: Mapping[str, float],
        gaps: Gaps | None = None,
        *,
        otherwise: float = -math.inf,
        loggers: bool = False,
    ) -> None:
        step_s, self._receivers = study.settings.filter.step_s, [one.receiver for one in study.sites]
        self.loggers = loggers
        latest: dict[str, float] = {}
        missed = defaultdict(list)
        for spelling, time in reported.items():
            name = study.receivers.name(spelling)
            latest[name] = max(time, latest.get(name, time))
        for spelling, periods in (gaps or {}).items():
            missed[study.receivers.name(spelling)].append(periods)

        spans: list[np.ndarray] = []
        unbroken, reporting = [], []
        for site, deployment in enumerate(study.sites):
            logged = latest.get(deployment.receiver)
            known = otherwise if logged is None else deployment.true_time(logged)
            end = min(deployment.recovered, known) if deployment.live or loggers else -math.inf
            reporting.append(logged is not None and deployment.live and known < deployment.recovered)
            if deployment.receiver in missed:
                periods = deployment.true_times(np.concatenate(missed[deployment.receiver]))
                starts, ends = _between(periods, deployment.deployed, end)
                spans.append(np.column_stack([np.full(len(starts), site), starts, ends]))
            else:
                unbroken.append((site, deployment.deployed, end))
        sites, starts, ends = np.concatenate([np.reshape(unbroken, (-1, 3)), *spans]).T
        first, last = _steps(np.ceil(starts / step_s)) + 1, _steps(np.floor(ends / step_s))
        used = np.flatnonzero(last >= first)
        used = used[np.argsort(sites[used], kind="stable")]
        self._site, self._first, self._last = sites[used].astype(np.int64), first[used], last[used]
        self._changes = np.unique(np.r_[self._first, self._last + 1, 2 * FOREVER])
        counted_until = _steps(np.ceil(np.array([one.deployed for one in study.sites]) / step_s))
        np.maximum.at(counted_until, self._site, self._last)
        self._awaited_after = counted_until[np.array(reporting, bool)]

    def at(self, step: int) -> tuple[bytes, int]:
        """A byte for each site that says whether it counts in this step, and the last step with the same answer."""
        counts = np.zeros(len(self._receivers), bool)
        counts[self._site[(self._first <= step) & (step <= self._last)]] = True
        return counts.tobytes(), int(self._changes[self._changes.searchsorted(step, "right")] - 1)

    def counted(self, until: int) -> list[tuple[str, int, int]]:
        """Each run of steps in which a receiver counts, up to a step. What happens after it changes nothing here."""
        runs = zip(self._site.tolist(), self._first.tolist(), self._last.clip(max=until).tolist(), strict=True)
        return [(self._receivers[site], first, last) for site, first, last in runs if last >= first]

    def first_awaited(self, since: int) -> int:
        """The first step that a report is expected for, from receivers that have counted since a step."""
        return int(self._awaited_after[self._awaited_after >= since].min(initial=FOREVER)) + 1

    def first_difference(self, earlier: "Listening") -> int:
        """The first step in which the same sites count differently."""
        changed = np.setxor1d(self._switches(), earlier._switches())
        return int(changed[0]) // len(self._receivers) if len(changed) else FOREVER

    def _switches(self) -> np.ndarray:
        """Each start and stop of a site's counting, as one number that sorts by step."""
        return np.r_[self._first, self._last + 1].clip(-_FAR, _FAR) * len(self._receivers) + np.tile(self._site, 2)


def _steps(whole: np.ndarray) -> np.ndarray:
    return whole.clip(-FOREVER, FOREVER).astype(np.int64)


def _between(periods: np.ndarray, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of what some periods leave of a span. A part that ends before it starts is nothing."""
    periods = periods[periods[:, 1] > periods[:, 0]]
    periods = periods[periods[:, 0].argsort()]
    return np.maximum.accumulate(np.r_[start, periods[:, 1]]), np.r_[periods[:, 0], end].clip(max=end)
