// All that moves on the map, from the bottom up.

import { paintClouds, paintPickedCloud } from "./clouds.js";
import { Labels } from "./labels.js";
import { isOnMap, shownFish, shownReceivers, shownTime, shownVessels } from "./shown.js";
import { state } from "./state.js";
import { RECEIVER_MARKS, circle, colours, fishMark, fixMark, stroke, vesselMark } from "./symbols.js";
import { duration } from "./words.js";

const [NAMED_FISH, NAMED_RECEIVERS, CROWD] = [40, 14, 150];
const SMALL_PX = 700;
const MOVING_M_S = 0.03;
export const [FORECAST_DASH, ROUTE_DASH] = [
  [1, 4],
  [6, 5],
];

const course = (row) =>
  Math.hypot(row.east_m_s, row.north_m_s) < MOVING_M_S ? null : Math.atan2(-row.north_m_s, row.east_m_s);
const place = (one) => [one.lon, one.lat];

function paintTrails(sheet, shoal, fade, crowded) {
  const alpha = fade * (crowded ? 0.45 : 0.6);
  const trails = shoal.map(({ row, trail }) => [...trail.filter(([time]) => time < row.time), place(row)]);
  // One path for each trail: the time to stroke a path grows faster than its length.
  for (const trail of trails) {
    const half = Math.floor(trail.length / 2);
    if (!crowded) stroke(sheet.pen, sheet.trace([trail.slice(0, half + 1)]), colours.fish, { alpha: alpha / 2.5 });
    stroke(sheet.pen, sheet.trace([crowded ? trail : trail.slice(half)]), colours.fish, {
      alpha,
      width: crowded ? 0.8 : 1.3,
    });
  }
  if (crowded) return;
  for (const { row } of shoal.filter(({ row, condition }) => row.forecast && condition === "tracked")) {
    stroke(sheet.pen, sheet.trace([[place(row), ...row.forecast]]), colours.fish, {
      alpha: fade,
      width: 1.6,
      dash: FORECAST_DASH,
    });
  }
}

function paintPickedPast(sheet, one) {
  const { pen } = sheet;
  const time = state.moment?.time ?? Infinity;
  const paths = state.jobs.get(one.fish.id)?.paths ?? [];
  for (const { geometry, properties } of paths.toReversed()) {
    const style = properties.path === "most probable" ? { width: 1.8 } : { width: 0.7, alpha: 0.3 };
    stroke(pen, sheet.trace([geometry.coordinates]), colours.ink, style);
  }
  const track = (state.portrait?.track ?? one.trail).filter(([when]) => when <= time);
  stroke(pen, sheet.trace([track]), colours.paper, { width: 4, alpha: 0.5 });
  stroke(pen, sheet.trace([track]), colours.picked, { width: 2 });
  // The rest of the way has yet to be smoothed.
  if (track.length && isOnMap(one))
    stroke(pen, sheet.trace([[track.at(-1), place(one.row)]]), colours.picked, { alpha: 0.55 });
  const visits = (state.portrait?.visits ?? []).filter((visit) => visit.first <= time);
  for (const visit of visits)
    stroke(pen, circle(sheet.at(...place(visit)), 6.5), visit.set_aside ? colours.doubtful : colours.picked, {
      width: 1.2,
    });
  for (const [, lon, lat] of (state.portrait?.fixes ?? []).filter(([when]) => when <= time))
    fixMark(pen, sheet.at(lon, lat));
}

function paintPickedPresent(sheet, shore, { row, condition }) {
  const cloud = state.moment ? null : state.portrait?.cloud;
  if (condition === "tracked" && row.forecast) {
    for (const { region95 } of cloud?.forecast ?? [])
      stroke(sheet.pen, sheet.trace(region95), colours.picked, { alpha: 0.7, dash: [4, 4] });
    stroke(sheet.pen, sheet.trace([[place(row), ...row.forecast]]), colours.picked, { width: 2, dash: FORECAST_DASH });
  }
  paintPickedCloud(sheet, shore, row, cloud);
}

function paintReceivers(sheet, moored, wanted) {
  const size = moored.length <= NAMED_RECEIVERS ? 3.2 : sheet.size.x < SMALL_PX ? 1.8 : 2.2;
  for (const receiver of moored.filter(({ health }) => wanted(health))) {
    RECEIVER_MARKS[receiver.health](sheet.pen, sheet.at(...place(receiver)), size);
  }
}

function paintVessel(sheet, vessel) {
  const { pen } = sheet;
  const [at, route] = [sheet.at(...place(vessel)), vessel.waypoint?.route ?? []];
  stroke(pen, sheet.trace([[...vessel.wake, place(vessel)]]), colours.vessel, { alpha: 0.3, width: 1.5 });
  if (route.length > 1) {
    stroke(pen, sheet.trace([route]), colours.vessel, { width: 1.8, dash: ROUTE_DASH });
    stroke(pen, circle(sheet.at(...route.at(-1)), 5), colours.vessel, { width: 1.8 });
  }
  const ahead = route.length > 1 ? route.slice(0, 2) : vessel.wake.slice(-2);
  const [from, to] = ahead.map((point) => sheet.at(point.at(-2), point.at(-1)));
  vesselMark(pen, at, to ? Math.atan2(to[1] - from[1], to[0] - from[0]) : -Math.PI / 2);
}

/** A zone is named at the receiver nearest its middle, and a region at its northern tip. */
function namePlaces(sheet, labels, receivers) {
  const style = { colour: colours.muted, style: "italic", size: 12, gap: 20 };
  for (const zone of new Set(receivers.map((one) => one.zone).filter(Boolean))) {
    const own = receivers.filter((one) => one.zone === zone).sort((a, b) => a.lon - b.lon);
    labels.write(zone, sheet.at(...place(own[Math.floor(own.length / 2)])), style);
  }
  for (const { name, rings } of state.scene.regions.filter(({ rings }) => rings.length)) {
    labels.write(name, sheet.at(...rings[0].reduce((best, point) => (point[1] > best[1] ? point : best))), {
      ...style,
      gap: 4,
    });
  }
}

function nameAll(sheet, { picked, inView, vessels, receivers, moored }) {
  const labels = new Labels(sheet);
  const at = (one) => sheet.at(...place(one));
  const named = inView.length <= NAMED_FISH ? inView : [];
  for (const one of [...named.map(({ row }) => row), ...vessels, ...(picked ? [picked.row] : [])])
    labels.avoid(at(one), 5);
  if (picked)
    labels.write(picked.fish.id, at(picked.row), {
      colour: colours.picked,
      style: "700",
      size: 13,
      gap: 13,
      always: true,
    });
  for (const vessel of vessels) {
    const age = shownTime() - vessel.time;
    const text = age > 3 * state.scene.step_s ? `${vessel.vessel}, ${duration(age)} ago` : vessel.vessel;
    labels.write(text, at(vessel), { colour: colours.vessel, style: "700", gap: 13 });
  }
  for (const [time, lon, lat] of picked?.condition === "tracked" ? (picked.row.forecast ?? []) : []) {
    const [ahead, here] = [sheet.at(lon, lat), at(picked.row)];
    if (Math.hypot(ahead[0] - here[0], ahead[1] - here[1]) > 20)
      labels.write(`+${duration(time - picked.row.time)}`, ahead, { colour: colours.picked, gap: 5 });
  }
  for (const receiver of moored) labels.avoid(at(receiver), 2);
  namePlaces(sheet, labels, receivers);
  for (const { fish, row } of named) labels.write(fish.id, at(row), { size: 10 });
  for (const receiver of moored.length <= NAMED_RECEIVERS ? moored : []) {
    labels.write(receiver.station ?? receiver.receiver, at(receiver), {
      colour: colours.muted,
      style: "400",
      size: 10,
    });
  }
}

export function paintStudy(sheet, shore) {
  const { pen } = sheet;
  const [shoal, receivers, vessels] = [shownFish(), shownReceivers(), shownVessels()];
  const chosen = shoal.find(({ fish }) => fish.id === state.picked);
  const picked = chosen && isOnMap(chosen) ? chosen : null;
  const others = shoal.filter((one) => one !== chosen && isOnMap(one));
  const inView = others.filter(({ row }) => sheet.sees(sheet.at(...place(row))));
  const crowded = inView.length > CROWD;
  const fade = chosen ? 0.5 : 1;
  paintClouds(sheet, shore, others, fade);
  paintTrails(sheet, others, fade, crowded);
  if (picked) paintPickedPresent(sheet, shore, picked);
  if (chosen) paintPickedPast(sheet, chosen);
  const moored = receivers.filter((one) => sheet.sees(sheet.at(...place(one))));
  paintReceivers(sheet, moored, (health) => health !== "silent");
  const size = crowded ? 2.4 : sheet.size.x < SMALL_PX ? 3.3 : 4.2;
  for (const { row, condition } of inView)
    fishMark(pen, sheet.at(...place(row)), condition, size, crowded ? null : course(row));
  paintReceivers(sheet, moored, (health) => health === "silent"); // no crowd may hide these
  for (const vessel of vessels) paintVessel(sheet, vessel);
  if (picked) fishMark(pen, sheet.at(...place(picked.row)), picked.condition, 6, course(picked.row), colours.picked);
  nameAll(sheet, { picked, inView, vessels, receivers, moored });
}
