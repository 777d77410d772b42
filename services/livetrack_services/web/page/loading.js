// Fetching what is not pushed: trails, the past, and the details of the picked fish.

import { getJson, sleep } from "./api.js";
import { changed, onChange, state, status } from "./state.js";

const RETRY_MS = 2000;
const UNCHANGED_MS = 120_000; // a late record can change the past and leave the present as it was

/**
 * Keeps one thing up to date, with one request at a time. `want` gives null, or its `subject` and `version`.
 * A new subject is fetched at once, and a new version of the same one only after `restMs`.
 */
function keep({ want, load, store, restMs = () => 0 }) {
  let [have, busy, timer] = [null, false, null];

  async function check() {
    const wanted = want();
    if (!wanted) have = null;
    if (busy || !wanted || !state.link.up) return;
    const sameSubject = have?.subject === wanted.subject && have.scene === state.scene;
    clearTimeout(timer);
    const rest = sameSubject
      ? have.at + (have.version === wanted.version ? UNCHANGED_MS : restMs()) - performance.now()
      : 0;
    if (rest > 0) {
      timer = setTimeout(check, rest);
      return;
    }
    busy = true;
    try {
      const scene = state.scene;
      store(await load(wanted.subject), wanted.subject);
      have = { ...wanted, scene, at: performance.now() };
    } catch {
      await sleep(RETRY_MS);
    }
    busy = false;
    changed();
  }

  onChange(check);
}

/** Changes when any fish's estimate does. */
function shoalVersion() {
  let sum = 0;
  for (const row of state.live.fish.values()) sum += row.time + row.lon + row.r95_m;
  for (const vessel of state.live.vessels.values()) sum += vessel.lon + vessel.lat;
  return sum;
}

const pickedFish = () => state.picked !== null && { subject: state.picked, version: state.live.fish.get(state.picked) };
const trailsRestMs = () => Math.max(1000, 15 * state.scene.fish.length);

export function keepLoading() {
  keep({
    want: () => state.time === null && status().time !== null && { subject: "now", version: shoalVersion() },
    load: () => getJson("map/trails", { time: status().time }),
    store: (behind) => (state.behind = behind),
    restMs: trailsRestMs,
  });
  keep({
    // Smoothing and late records revise the past.
    want: () => state.time !== null && { subject: state.time, version: shoalVersion() },
    load: (time) => getJson("map/moment", { time }),
    store: (moment) => (state.moment = state.time === null ? null : moment),
    restMs: () => 5 * trailsRestMs(),
  });
  keep({
    want: pickedFish,
    load: (fish) => getJson("map/portrait", { fish }),
    store: (portrait, fish) => fish === state.picked && (state.portrait = portrait),
    restMs: () => 700,
  });
  keep({
    want: () => state.time === null && state.live.fish.has(state.picked) && pickedFish(),
    load: (fish) => getJson(`arrivals/${encodeURIComponent(fish)}`),
    store: (arrivals, fish) => fish === state.picked && (state.arrivals = arrivals),
    restMs: () => 5000,
  });
}
