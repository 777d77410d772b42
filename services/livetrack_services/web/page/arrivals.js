// When the picked fish is expected in each zone.

import { h } from "./dom.js";
import { state } from "./state.js";
import { chance, dayAndTime, duration, seconds } from "./words.js";

const [THERE, WORTH_A_TIME] = [0.5, 0.05];

function line(arrival, now, until) {
  const name = h("span", { class: "grows" }, h("b", null, arrival.zone), " ");
  if (arrival.p_inside > THERE) {
    name.append("there now");
    return h("div", { class: "row" }, name, h("span", { class: "last" }, chance(arrival.p_inside)));
  }
  const [early, median, late] = [arrival.early, arrival.median, arrival.late].map(seconds);
  const percent = (span) => `${(100 * span) / (until - now)}%`;
  name.append(`in ${duration(median - now)}`);
  return h(
    "div",
    {
      class: "row arrival",
      title: `Median ${dayAndTime(median)}; 80% from ${dayAndTime(early)} to ${dayAndTime(late)}`,
    },
    name,
    h(
      "svg",
      { "aria-hidden": "true" },
      h("rect", { class: "axis", y: 4.5, width: "100%", height: 1 }),
      h("rect", { class: "span", x: percent(early - now), y: 2, width: percent(late - early), height: 6, rx: 3 }),
      h("rect", { class: "median", x: percent(median - now), width: 2, height: 10 }),
    ),
    h("span", { class: "last" }, chance(arrival.p_reach)),
  );
}

export function arrivalsPart() {
  if (!state.scene.moorings.some((mooring) => mooring.zone)) return null;
  const title = h("h3", null, "Expected arrival");
  if (!state.arrivals?.time) return h("div", null, title, h("p", { class: "note" }, "Forecasting…"));
  const [now, until] = [state.arrivals.time, state.arrivals.until].map(seconds);
  const likely = state.arrivals.zones.filter((arrival) => arrival.p_reach >= WORTH_A_TIME);
  return h(
    "div",
    { id: "arrivals" },
    title,
    likely.map((arrival) => line(arrival, now, until)),
    h(
      "p",
      { class: "note" },
      likely.length > 0 && `80% span of the time, and chance within ${duration(until - now)}. `,
      likely.length < state.arrivals.zones.length && `Zones under ${chance(WORTH_A_TIME)} are left out.`,
    ),
  );
}
