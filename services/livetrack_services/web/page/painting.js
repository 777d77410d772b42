// All that moves on the map, from the bottom up.

import { paintClouds } from "./clouds.js";
import { paintPickedPast, paintPickedPresent } from "./highlight.js";
import { FEW_RECEIVERS, nameAll } from "./naming.js";
import { place } from "./sheet.js";
import { isOnMap, shownFish, shownReceivers, shownVessels } from "./shown.js";
import { state } from "./state.js";
import { FORECAST_DASH, RECEIVER_MARKS, ROUTE_DASH, circle, colours, fishMark, stroke, vesselMark } from "./symbols.js";

const CROWD = 150;
const SMALL_PX = 700;
const MOVING_M_S = 0.03;

const course = (row) =>
  Math.hypot(row.east_m_s, row.north_m_s) < MOVING_M_S ? null : Math.atan2(-row.north_m_s, row.east_m_s);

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
  // In a crowd a receiver is large enough to show round the fish that lie on it. A silent one goes over them.
  const square = crowded || moored.length <= FEW_RECEIVERS ? 3.3 : sheet.size.x < SMALL_PX ? 1.8 : 2.2;
  const paintReceiver = (one) => RECEIVER_MARKS[one.health](pen, sheet.at(...place(one)), square);
  moored.filter(({ health }) => health !== "silent").forEach(paintReceiver);
  const size = crowded ? 2.4 : sheet.size.x < SMALL_PX ? 3.3 : 4.2;
  for (const { row, condition } of inView)
    fishMark(pen, sheet.at(...place(row)), condition, size, crowded ? null : course(row));
  moored.filter(({ health }) => health === "silent").forEach(paintReceiver);
  for (const vessel of vessels) paintVessel(sheet, vessel);
  if (picked) fishMark(pen, sheet.at(...place(picked.row)), picked.condition, 6, course(picked.row), colours.picked);
  nameAll(sheet, { picked, inView, vessels, receivers, moored });
}
