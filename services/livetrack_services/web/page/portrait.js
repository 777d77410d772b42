// The panel of the picked fish.

import { arrivalsPart } from "./arrivals.js";
import { byId, fill, h, onClick } from "./dom.js";
import { cancel, download, isUnderWay, smooth } from "./jobs.js";
import { CONDITIONS, isOnMap, shownFish, shownTime } from "./shown.js";
import { onChange, pick, state } from "./state.js";
import {
  chance,
  count,
  dayAndTime,
  distance,
  duration,
  fullTime,
  heading,
  latitude,
  longitude,
  plural,
  seconds,
} from "./words.js";

const LISTED = 30;
const STILL_M_S = 0.005;

const note = (...text) => h("p", { class: "note" }, text);
const figure = (name, value, remark) =>
  h("div", null, h("dt", null, name), h("dd", null, value, h("small", null, remark)));

function speed(fish, row) {
  const metres = Math.hypot(row.east_m_s, row.north_m_s);
  const lengths = fish.length_mm
    ? `${((1000 * metres) / fish.length_mm).toFixed(1)} body lengths/s`
    : "over the ground";
  return figure(
    "Speed",
    `${metres.toFixed(2)} m/s ${metres < STILL_M_S ? "" : heading(row.east_m_s, row.north_m_s)}`,
    lengths,
  );
}

function fate(fish, row) {
  if (!fish.mortal) return figure("Chance alive", "–", "its model has no deaths");
  return figure("Chance alive", chance(row.p_alive), `${chance(row.p_left)} that it has left`);
}

function figuresPart({ fish, row, condition }) {
  const fault = state.live.faults.get(fish.id);
  const warning = fault && h("p", { class: "note bad" }, `It cannot be tracked: ${fault}`);
  if (!row)
    return h(
      "div",
      null,
      note(
        condition === "waiting"
          ? `It is released on ${fullTime(fish.released)}.`
          : "There is no estimate for this time.",
      ),
      warning,
    );
  const heard =
    row.last_heard === null
      ? ["never", `released ${dayAndTime(fish.released)}`]
      : [`${duration(shownTime() - row.last_heard)} ago`, dayAndTime(row.last_heard)];
  const kind = row.smoothed ? "Smoothed" : "Estimate";
  return h(
    "div",
    null,
    h(
      "dl",
      { class: "figures" },
      fate(fish, row),
      figure(fish.pings ? "Last heard" : "Last fix", ...heard),
      condition !== "left" && [
        speed(fish, row),
        figure("95% within", distance(row.r95_m), `50% within ${distance(row.r50_m)}`),
      ],
    ),
    h(
      "p",
      { class: "note when" },
      `${kind} for ${dayAndTime(row.time)}`,
      condition !== "left" && ` · ${latitude(row.lat, 4)} ${longitude(row.lon, 4)}`,
    ),
    warning,
  );
}

function sighting(name, remark, time, { lon, lat, set_aside }) {
  return h(
    "button",
    { class: set_aside ? "row aside" : "row", title: set_aside, "data-place": `${lon},${lat}` },
    h("span", { class: "grows" }, name, " ", h("span", { class: "muted" }, remark)),
    h("time", null, dayAndTime(time)),
  );
}

function detectionsPart(fish) {
  if (!state.portrait) return h("div", null, h("h3", null, "Detections"), note("Loading…"));
  const time = state.moment?.time ?? Infinity;
  const visits = state.portrait.visits.filter((visit) => visit.first <= time);
  const fixes = state.portrait.fixes.filter(([sent]) => sent <= time);
  const lines = [
    ...visits.slice(0, LISTED).map((visit) => {
      const remark = `× ${count(visit.count)}${visit.set_aside ? ", set aside" : visit.zone ? ` · ${visit.zone}` : ""}`;
      return sighting(visit.station ?? visit.receiver, remark, visit.last, visit);
    }),
    ...fixes
      .slice(0, LISTED)
      .map(([sent, lon, lat]) => sighting("Fix", `${latitude(lat, 2)} ${longitude(lon, 2)}`, sent, { lon, lat })),
  ];
  const cut = !state.portrait.all_visits || Math.max(visits.length, fixes.length) > LISTED;
  return h(
    "div",
    { id: "detections" },
    h("h3", null, fish.pings ? "Detections" : "Fixes"),
    lines.length ? lines : note("None."),
    cut && note("Earlier ones are left out here. The export has them all."),
  );
}

function smoothingPart(fish) {
  const job = state.jobs.get(fish.id);
  const button = (action, text) => h("button", { [`data-${action}`]: fish.id }, text);
  const files = job?.paths
    ? ["smooth.csv", "paths.geojson"].map((name) => h("button", { "data-file": name }, name))
    : [];
  const failure = job?.error ?? Object.values(job?.summary?.failed ?? {})[0];
  return h(
    "div",
    { id: "smoothing" },
    h("h3", null, "Whole track"),
    h(
      "div",
      { class: "actions" },
      isUnderWay(job)
        ? [
            job.state === "queued" ? "Queued" : "Smoothing",
            h("progress", { value: job.progress || null }),
            button("cancel", "Cancel"),
          ]
        : [button("smooth", job?.paths ? "Again" : "Smooth with all records"), files],
    ),
    job?.paths?.length > 0 &&
      note(
        `Up to ${dayAndTime(seconds(job.summary.until))}: the most probable path, and ${plural(job.paths.length - 1, "sampled one")}.`,
      ),
    failure && h("p", { class: "note bad" }, `Failed: ${failure}`),
  );
}

function show() {
  const one = shownFish().find(({ fish }) => fish.id === state.picked);
  byId("portrait").hidden = !one;
  document.body.classList.toggle("picking", Boolean(one));
  if (!one) return fill(byId("portrait"));
  const { fish, condition } = one;
  const about = [
    condition !== "tracked" && CONDITIONS[condition],
    fish.group,
    fish.length_mm && `${fish.length_mm} mm`,
    ...fish.tags,
  ];
  fill(
    byId("portrait"),
    h(
      "div",
      { class: "heading" },
      h("div", { class: "titles" }, h("h2", null, fish.id), note(about.filter(Boolean).join(" · "))),
      isOnMap(one) && h("button", { "data-frame": "" }, "Zoom"),
      h("button", { class: "round", "data-close": "", "aria-label": "Back to all fish" }, "×"),
    ),
    h(
      "div",
      { class: "scrolls" },
      figuresPart(one),
      condition === "tracked" && !state.moment && arrivalsPart(),
      state.live.fish.has(fish.id) && smoothingPart(fish),
      detectionsPart(fish),
    ),
  );
}

export function showPortrait() {
  onClick("close", () => pick(null));
  onClick("smooth", smooth);
  onClick("cancel", cancel);
  onClick("file", (name) => download(state.picked, name));
  addEventListener("keydown", (event) => event.key === "Escape" && pick(null));
  onChange(show);
}
