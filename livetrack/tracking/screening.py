"""Deciding which detections to believe.

A lone detection is weighed against the chance that it is false. One that loses is held as suspect and
moves nothing. Later sightings can confirm a suspect, or overturn a lone detection that was believed.
"""

import math
from typing import NamedTuple

from livetrack.kernels.arrays import FATE_DEAD
from livetrack.times import DAY
from livetrack.tracking.evidence import SAME_PING_S, Sighting
from livetrack.tracking.filter import Belief, ParticleFilter
from livetrack.tracking.history import Frame, History
from livetrack.tracking.recovery import Attempt, best, cross_gap, follow, is_sound, start_afresh

TOO_FAR = "suspect: too far to swim in the time"
UNLIKELY = "suspect: a lone detection where the fish is very unlikely to be"
ELSEWHERE = "suspect: the tag was heard elsewhere at the same time"
OVERTURNED = "suspect: a lone detection that later ones contradict"

_ECHO_PINGS = 30  # a second detection within this many ping intervals confirms the first
_SURPRISE = -8.0  # log likelihood of a gap below which the lone detection that began it is doubted
_SUSPECTS_KEPT = 4


class Anchor(NamedTuple):
    """The belief just after a sighting that was believed, or at the release."""

    belief: Belief
    sighting: Sighting
    log_likelihood: float


class Standing(NamedTuple):
    """What a fish's next sighting is judged against."""

    anchor: Anchor
    fallback: Anchor | None = None  # the anchor before, while this one rests on a lone detection
    suspects: tuple[Sighting, ...] = ()  # since the anchor


class Ruling(NamedTuple):
    standing: Standing
    attempt: Attempt | None  # None if the sighting is not believed
    verdicts: list[tuple[Sighting, str | None]]  # a reason to set aside, or None to take back in
    recovered: bool = False
    restarted: bool = False


class _Story(NamedTuple):
    """One account of the detections since an anchor, scored by its likelihood and its false detections."""

    score: float
    attempt: Attempt
    confirmed: tuple[Sighting, ...] = ()
    overturns: bool = False


class Screen:
    def __init__(self, pf: ParticleFilter, false_per_day: float, ping_interval_s: float) -> None:
        self._pf, self._step_s = pf, pf.schedule.step_s
        self._log_false = math.log(false_per_day * self._step_s / DAY)
        self._echo_s = _ECHO_PINGS * ping_interval_s

    def judge(
        self, belief: Belief, standing: Standing, candidates: list[Sighting], seconds: float, history: History | None
    ) -> Ruling:
        """Rule on the sightings of one step. The belief is the step before's, or older if the fish was gone."""
        anchor, _, suspects = standing
        sighting = max(candidates, key=lambda one: self._preference(anchor.sighting, one))
        verdicts: list[tuple[Sighting, str | None]] = [(one, ELSEWHERE) for one in candidates if one is not sighting]
        echoed = tuple(one for one in suspects if self._echoes(one, sighting))
        alone = self._is_one_ping(sighting) and not echoed
        # A fix has a density and no chance, so it is doubted only if no swim explains it.
        lone = (
            alone
            and len(sighting.pings) == 1
            and not sighting.is_uplink
            and not self._echoes(anchor.sighting, sighting)
        )

        stories = self._stories(belief, standing, sighting, echoed, seconds, history)
        if lone and stories:
            sounded = self._pf.evidence.soundings.observations(sighting.step, sighting.step)
            unheard = self._pf.run_quiet(belief, sighting.step, None) if sounded and seconds == self._step_s else belief
            if_false = self._pf.log_likelihood(unheard) + self._log_false
            stories = [story for story in stories if story.score > if_false]
        if not stories and alone:
            reason = UNLIKELY if self._can_swim(anchor.sighting, sighting) else TOO_FAR
            held = (*suspects, sighting)[-_SUSPECTS_KEPT:]
            return Ruling(standing._replace(suspects=held), None, [*verdicts, (sighting, reason)])

        story = (
            max(stories, key=lambda one: one.score)
            if stories
            else self._restart(belief, sighting, echoed, seconds, history)
        )
        verdicts += [(one, None) for one in story.confirmed]
        verdicts += [(anchor.sighting, OVERTURNED)] if story.overturns else []
        update = story.attempt.update
        fallback = (standing.fallback if story.overturns else anchor) if lone and not story.confirmed else None
        standing = Standing(Anchor(update.belief, sighting, update.log_likelihood), fallback)
        recovered = bool(stories) and story.attempt.after < sighting.step - 1
        return Ruling(standing, story.attempt, verdicts, recovered, restarted=not stories)

    def _stories(
        self,
        belief: Belief,
        standing: Standing,
        sighting: Sighting,
        echoed: tuple[Sighting, ...],
        seconds: float,
        history: History | None,
    ) -> list[_Story]:
        """The accounts in which this sighting is true. Scores count false detections relative to those set aside."""
        anchor, fallback, suspects = standing
        stories = []

        def tell(start: Anchor, confirmed: tuple[Sighting, ...]) -> None:
            chain = [start.sighting, *confirmed, sighting]
            if all(map(self._can_swim, chain, chain[1:])):
                direct = start is anchor and not confirmed
                attempt = (
                    self._reach(belief, anchor, sighting, seconds, history)
                    if direct
                    else follow(self._pf, start.belief, chain[1:], seconds, history)
                )
                # Few particles return from the sea, and then a tag that lay dead at the edge of reach would win.
                if attempt.update.explained and not (belief.gone and attempt.update.belief.fates[FATE_DEAD] > 0.5):
                    false = (start is not anchor) - len(confirmed)
                    score = attempt.update.log_likelihood + false * self._log_false
                    stories.append(_Story(score, attempt, confirmed, start is not anchor))

        tell(anchor, echoed)
        if echoed and not stories:  # the fish may have come within reach since the first of them
            tell(anchor, ())
            stories = [story._replace(confirmed=echoed) for story in stories]
        if on_the_way := [
            one for one in suspects if one not in echoed and self._is_between(anchor.sighting, one, sighting)
        ]:
            tell(anchor, tuple(sorted((on_the_way[-1], *echoed), key=lambda one: one.step)))
        if fallback and not any(story.score > anchor.log_likelihood + _SURPRISE for story in stories):
            tell(fallback, echoed)
        return stories

    def _reach(
        self, belief: Belief, anchor: Anchor, sighting: Sighting, seconds: float, history: History | None
    ) -> Attempt:
        """An ordinary step if that leaves enough particles, and recovery if not."""
        attempts = []
        if belief.step == sighting.step - 1:
            branch = history and history.branch()
            attempts.append(Attempt(self._pf.observe(belief, sighting, seconds, branch), belief.step, branch))
            if is_sound(self._pf, attempts[0].update) or anchor.belief.step == belief.step:
                return attempts[0]
        return best([*attempts, cross_gap(self._pf, anchor.belief, sighting, seconds, history)])

    def _restart(
        self, belief: Belief, sighting: Sighting, echoed: tuple[Sighting, ...], seconds: float, history: History | None
    ) -> _Story:
        pf = self._pf
        update, branch = start_afresh(pf, belief, sighting, seconds), history and history.branch()
        if branch and sighting.step >= branch.since:
            branch.add(Frame(sighting.step, pf.pack(update.belief), abandoned=pf.weights(belief)))
        return _Story(update.log_likelihood, Attempt(update, belief.step, branch), echoed)

    def _preference(self, last: Sighting, candidate: Sighting) -> tuple[bool, bool, int, float]:
        away = math.dist(last.target[:2], candidate.target[:2])
        return candidate.fix is not None, self._can_swim(last, candidate), len(candidate.pings), -away

    def _is_one_ping(self, sighting: Sighting) -> bool:
        return sighting.fix is None and sighting.pings[-1].time - sighting.pings[0].time <= SAME_PING_S

    def _echoes(self, earlier: Sighting, later: Sighting) -> bool:
        if not earlier.pings or not later.pings:
            return False
        apart_m = math.dist(earlier.target[:2], later.target[:2]) - earlier.target.reach_m - later.target.reach_m
        seconds = later.pings[0].time - earlier.pings[-1].time
        if earlier.is_uplink and later.is_uplink:  # which may come days apart
            return apart_m <= 3 * self._pf.movement.spread_m(seconds)
        return apart_m <= 0 and seconds <= self._echo_s

    def _way_m(self, start: Sighting, end: Sighting) -> float:
        """The least that a fish must swim between two sightings."""
        slack = start.target.reach_m + end.target.reach_m
        if math.dist(start.target[:2], end.target[:2]) <= slack:
            return 0
        return self._pf.movement.world.water.least_way_m(start.target[:2], end.target[:2]) - slack

    def _can_swim(self, start: Sighting, end: Sighting) -> bool:
        seconds = (end.step - start.step + 1) * self._step_s
        return self._way_m(start, end) <= self._pf.movement.parameters.max_speed_m_s * seconds

    def _is_between(self, start: Sighting, middle: Sighting, end: Sighting) -> bool:
        return self._way_m(start, middle) + self._way_m(middle, end) <= 1.25 * self._way_m(start, end)
