// Saying plainly whether what is on show is up to date.

import { byId, fill } from "./dom.js";
import { shownFish } from "./shown.js";
import { onChange, state, status } from "./state.js";
import { count, duration, fullTime } from "./words.js";

const STALE_S = 6; // three of the stream's beats
const [BEHIND_STEPS, BEHIND_S, STILL_S] = [3, 10, 20];
let behindSince = null;
let clock = { time: undefined, since: 0 };

const secondsSince = (ms) => (Date.now() - ms) / 1000;

function fishBehind() {
  if (state.moment) return 0;
  const oldest = status().time - BEHIND_STEPS * state.scene.step_s;
  return shownFish().filter(
    ({ row, condition }) => condition === "unknown" || (["tracked", "dead"].includes(condition) && row.time < oldest),
  ).length;
}

/** A word, its tone, and what needs saying over the map. The worst news comes first. */
function verdict() {
  const { up, heard, cause } = state.link;
  if (heard === null) return ["Connecting", "muted", cause];
  if (!up || secondsSince(heard) > STALE_S) {
    return [
      "Stale",
      "bad",
      `No update for ${duration(secondsSince(heard))}${cause ? `: ${cause}` : ""}. Reconnecting…`,
    ];
  }
  const { time, problems, study_error } = status();
  if (time !== clock.time) clock = { time, since: Date.now() };
  const behind = fishBehind();
  behindSince = behind ? (behindSince ?? Date.now()) : null;
  if (problems.length) return ["No data", "bad", `The service takes no records: ${problems.join("; ")}.`];
  if (state.time !== null) return ["Past", "past"];
  if (behind && secondsSince(behindSince) > BEHIND_S)
    return ["Behind", "doubtful", `The tracker is behind with ${count(behind)} fish.`];
  if (study_error) return ["Live", "doubtful", `An edit to the study was refused: ${study_error}`];
  if (time === null) return ["Waiting", "doubtful", "No record has arrived yet."];
  if (time === state.scene.end) return ["Ended", "muted"];
  if (secondsSince(clock.since) > STILL_S) return ["Idle", "doubtful", `No record since ${fullTime(time)}.`];
  return ["Live", "good"];
}

function show() {
  const [word, tone, notice] = verdict();
  fill(byId("freshness"), word);
  fill(byId("notice"), notice);
  byId("freshness").className = byId("notice").className = tone;
  byId("notice").hidden = !notice;
  document.body.classList.toggle("stale", word === "Stale");
}

export function showFreshness() {
  onChange(show);
  setInterval(show, 1000);
}
