// The study's name, the count of its fish, and the list of them.

import { byId, fill, h } from "./dom.js";
import { CONDITIONS, isOnMap, shownFish, shownTime } from "./shown.js";
import { changed, onChange, state } from "./state.js";
import { count, distance, duration } from "./words.js";

const LISTED = 100;
const ORDER = Object.keys(CONDITIONS);

function remark({ fish, row, condition }) {
  if (state.live.faults.has(fish.id)) return "cannot be tracked";
  if (condition !== "tracked") return CONDITIONS[condition];
  if (row.last_heard === null) return fish.pings ? "not heard yet" : "tracked";
  return `${fish.pings ? "heard" : "fix"} ${duration(shownTime() - row.last_heard)} ago`;
}

function line(one) {
  return h(
    "button",
    { class: "row", "data-fish": one.fish.id },
    h("i", { class: `dot ${one.condition}` }),
    h("b", null, one.fish.id),
    h("span", { class: `grows ${state.live.faults.has(one.fish.id) ? "bad" : "muted"}` }, remark(one)),
    isOnMap(one) &&
      h(
        "span",
        { class: "last", title: "The radius that holds 95% of the probability" },
        `± ${distance(one.row.r95_m)}`,
      ),
  );
}

function show() {
  const shoal = shownFish();
  document.title = `${state.scene.name} · livetrack`;
  fill(byId("name"), state.scene.name);
  const groups = ORDER.map((condition) => shoal.filter((one) => one.condition === condition));
  fill(
    byId("census"),
    groups.flatMap((group, n) => (group.length ? `${count(group.length)} ${CONDITIONS[ORDER[n]]}` : [])).join(" · "),
  );
  byId("shoal").hidden = state.picked !== null;
  if (byId("shoal").hidden) return;
  const sought = byId("search").value.trim().toLowerCase();
  const matches = ({ fish, condition }) =>
    [fish.id, fish.group, CONDITIONS[condition], ...fish.tags].some((text) => text?.toLowerCase().includes(sought));
  const found = groups.flat().filter(matches);
  const note =
    found.length > LISTED
      ? `Search to see the other ${count(found.length - LISTED)}.`
      : !found.length && "No fish matches.";
  fill(byId("roster"), found.slice(0, LISTED).map(line), note && h("p", { class: "note" }, note));
}

export function showRoster() {
  byId("search").addEventListener("input", changed);
  onChange(show);
}
