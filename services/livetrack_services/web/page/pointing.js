// What is under the pointer or the finger: a tip about it, and picking a fish.

import { h } from "./dom.js";
import { CONDITIONS, isOnMap, shownFish, shownReceivers, shownVessels } from "./shown.js";
import { pick, state } from "./state.js";
import { chance, dayAndTime, distance } from "./words.js";

const REACH_PX = matchMedia("(pointer: coarse)").matches ? 22 : 11;
const STACKED_PX = 4;

function vesselLines({ state: task, reason, waypoint, time }) {
  const aim = waypoint?.fish && `${waypoint.fish}, with a ${chance(waypoint.p_detect)} chance of hearing it`;
  return [[task, reason ?? aim].filter(Boolean).join(": "), `position at ${dayAndTime(time)}`];
}

function things() {
  return [
    ...shownFish()
      .filter(isOnMap)
      .map(({ fish, row, condition }) => ({
        ...row,
        fish: fish.id,
        tip: () => [fish.id, `${CONDITIONS[condition]}, 95% within ${distance(row.r95_m)}`],
      })),
    ...shownVessels().map((one) => ({ lon: one.lon, lat: one.lat, tip: () => [one.vessel, ...vesselLines(one)] })),
    ...shownReceivers().map((one) => ({
      ...one,
      tip: () => [one.station ?? one.receiver, `receiver ${one.receiver}, ${one.health}`, one.zone],
    })),
  ];
}

export function followPointer(map, sheet) {
  const tooltip = L.tooltip({ direction: "top", offset: [0, -4], opacity: 1 });

  /** Nearest first. A fish wins over the receiver that it lies on. */
  function near({ lng, lat }) {
    if (!state.link.heard) return [];
    const [x, y] = sheet.at(lng, lat);
    const measured = things().map((thing) => {
      const at = sheet.at(thing.lon, thing.lat);
      return { thing, away: Math.hypot(at[0] - x, at[1] - y) };
    });
    const rank = ({ thing, away }) => away - ("fish" in thing ? STACKED_PX : 0);
    return measured.filter(({ away }) => away <= REACH_PX).sort((a, b) => rank(a) - rank(b));
  }

  function explain(thing) {
    map.getContainer().classList.toggle("pointing", Boolean(thing && "fish" in thing));
    if (!thing) return tooltip.close();
    const [name, ...lines] = thing.tip().filter(Boolean);
    // Leaflet would take a string for HTML.
    tooltip.setContent(
      h(
        "div",
        null,
        h("b", null, name),
        lines.map((line) => h("div", null, line)),
      ),
    );
    tooltip.setLatLng([thing.lat, sheet.unwrap(thing.lon)]).openOn(map);
  }

  map.on("mousemove", ({ latlng }) => explain(near(latlng)[0]?.thing));
  map.on("mouseout movestart", () => explain(null));
  map.on("click", ({ latlng }) => {
    const found = near(latlng);
    const first = found[0]?.thing;
    if (first && !("fish" in first)) return explain(first);
    // Each click on a pile of fish picks the next of them.
    const pile = found
      .filter(({ thing, away }) => "fish" in thing && away <= found[0].away + STACKED_PX)
      .map(({ thing }) => thing.fish);
    explain(null);
    pick(pile.length ? pile[(pile.indexOf(state.picked) + 1) % pile.length] : null);
  });
}
