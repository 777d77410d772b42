// The picked fish on the map: where it has been, and where it is and will be.

import { paintPickedCloud } from "./clouds.js";
import { place } from "./sheet.js";
import { isOnMap } from "./shown.js";
import { state } from "./state.js";
import { FORECAST_DASH, circle, colours, fixMark, stroke } from "./symbols.js";

export function paintPickedPast(sheet, one) {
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

export function paintPickedPresent(sheet, shore, { row, condition }) {
  const cloud = state.moment ? null : state.portrait?.cloud;
  if (condition === "tracked" && row.forecast) {
    for (const { region95 } of cloud?.forecast ?? [])
      stroke(sheet.pen, sheet.trace(region95), colours.picked, { alpha: 0.7, dash: [4, 4] });
    stroke(sheet.pen, sheet.trace([[place(row), ...row.forecast]]), colours.picked, { width: 2, dash: FORECAST_DASH });
  }
  paintPickedCloud(sheet, shore, row, cloud);
}
