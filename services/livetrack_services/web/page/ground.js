// What lies under the fish: water, regions, the limits of vessels and a graticule. It is drawn only when the view changes.

import { state } from "./state.js";
import { colours, noGoMark, shade, stroke } from "./symbols.js";
import { latitude, longitude } from "./words.js";

const SPACINGS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30];
const LEAST_SPACING_PX = 170;
const CONTROLS_PX = 50; // in the corners, where a label would be covered

function* multiples(low, high, pixels) {
  const spacing = SPACINGS.find((one) => (one * pixels) / (high - low) >= LEAST_SPACING_PX) ?? SPACINGS.at(-1);
  const digits = Math.max(Math.ceil(-Math.log10(spacing)), 0);
  for (let n = Math.ceil(low / spacing); n * spacing < high; n++) yield [n * spacing, digits];
}

function paintGraticule(sheet) {
  const { pen, bounds, size, map } = sheet;
  const view = map.getPixelBounds();
  const [{ x: left, y: top }, { x: right, y: bottom }] = [view.min, view.max].map((corner) =>
    corner.subtract(sheet.origin),
  );
  const lines = new Path2D();
  Object.assign(pen, {
    font: "10px system-ui, sans-serif",
    fillStyle: colours.muted,
    globalAlpha: 0.8,
    textAlign: "left",
  });
  for (const [lon, digits] of multiples(bounds.getWest(), bounds.getEast(), size.x)) {
    const [x] = sheet.at(lon, 0);
    lines.moveTo(x, 0);
    lines.lineTo(x, size.y);
    if (x > left + CONTROLS_PX) pen.fillText(longitude(lon, digits), x + 4, top + 13);
  }
  pen.textAlign = "right";
  for (const [lat, digits] of multiples(bounds.getSouth(), bounds.getNorth(), size.y)) {
    const [, y] = sheet.at(0, lat);
    lines.moveTo(0, y);
    lines.lineTo(size.x, y);
    if (y > top + CONTROLS_PX && y < bottom - CONTROLS_PX) pen.fillText(latitude(lat, digits), right - 5, y - 4);
  }
  stroke(pen, lines, colours.muted, { alpha: 0.12 });
}

/** Returns the water's outline, if there is any land. */
export function paintGround(sheet) {
  const { water, regions, limits, tiles } = state.scene;
  const shore = water && sheet.trace(water);
  if (shore) {
    shade(sheet.pen, shore, colours.water, tiles ? 0.35 : 1);
    stroke(sheet.pen, shore, colours.shore, { width: 0.9 });
  }
  for (const region of regions)
    stroke(sheet.pen, sheet.trace(region.rings), colours.muted, { dash: [6, 4], alpha: 0.7 });
  if (limits.area) stroke(sheet.pen, sheet.trace(limits.area), colours.vessel, { dash: [10, 3, 2, 3], alpha: 0.5 });
  if (limits.no_go) noGoMark(sheet.pen, sheet.trace(limits.no_go));
  paintGraticule(sheet);
  return shore;
}
