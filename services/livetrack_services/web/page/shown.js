// What is on show, in one form for the present and the past.

import { state, status } from "./state.js";
import { seconds } from "./words.js";

const ALL_BUT_CERTAIN = 0.95;
export const CONDITIONS = {
  tracked: "tracked",
  dead: "presumed dead",
  left: "left",
  ended: "track ended",
  waiting: "not released",
  unknown: "no estimate yet",
};

export const shownTime = () => state.moment?.time ?? status().time;
export const isOnMap = ({ row, condition }) => Boolean(row) && condition !== "left";
export const entry = (table, name) => (Object.hasOwn(table, name) ? table[name] : null);

const hasEnded = (fish, time) => fish.ends !== null && time >= fish.ends;

function condition(fish, row, time) {
  const fate = state.live.fates.get(fish.id);
  if (!row && (time === null || time < fish.released)) return "waiting";
  if (row?.p_left >= ALL_BUT_CERTAIN || (fate === CONDITIONS.left && !(state.moment && row))) return "left";
  if (hasEnded(fish, time)) return "ended";
  if (!row) return "unknown";
  return row.p_alive <= 1 - ALL_BUT_CERTAIN || (fate === CONDITIONS.dead && !state.moment) ? "dead" : "tracked";
}

export function shownFish() {
  const { moment } = state;
  const time = shownTime();
  return state.scene.fish.map((fish) => {
    // A track that has ended stays where it did.
    const row = moment && !hasEnded(fish, time) ? entry(moment.fish, fish.id) : state.live.fish.get(fish.id);
    const trail = entry((moment ?? state.behind).trails, fish.id) ?? [];
    return { fish, row, trail, condition: condition(fish, row, time) };
  });
}

/** Each receiver at its latest mooring up to the time, or else at one to come. */
export function shownReceivers() {
  const time = shownTime() ?? Infinity;
  const places = new Map();
  for (const mooring of state.scene.moorings) {
    const begun = (one) => (one.deployed ?? -Infinity) <= time;
    const other = places.get(mooring.receiver);
    if (!other || (begun(mooring) && (!begun(other) || mooring.deployed > other.deployed)))
      places.set(mooring.receiver, mooring);
  }
  const health = (name) => (state.moment ? entry(state.moment.receivers, name) : state.live.receivers.get(name));
  return [...places.values()].map((mooring) => ({ ...mooring, health: health(mooring.receiver) ?? "not deployed" }));
}

export function shownVessels() {
  const { wakes } = state.moment ?? state.behind;
  if (!state.moment) {
    return [...state.live.vessels.values()].map((vessel) => ({
      ...vessel,
      time: seconds(vessel.time),
      wake: entry(wakes, vessel.vessel) ?? [],
    }));
  }
  return Object.entries(wakes).map(([vessel, wake]) => {
    const [time, lon, lat] = wake.at(-1);
    return { vessel, time, lon, lat, wake };
  });
}

export function shownEvents() {
  return [...(state.moment?.events ?? state.live.events.values())].sort(
    (a, b) => b.time - a.time || b.number - a.number,
  );
}
