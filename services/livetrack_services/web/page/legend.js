// The key to the map. It lists what is on show, and counts the receivers by health.

import { byId, fill, h } from "./dom.js";
import { shownFish, shownReceivers, shownVessels } from "./shown.js";
import { changed, onChange, state } from "./state.js";
import {
  FORECAST_DASH,
  RECEIVER_MARKS,
  ROUTE_DASH,
  circle,
  colours,
  fishMark,
  noGoMark,
  shade,
  stroke,
  vesselMark,
} from "./symbols.js";
import { count } from "./words.js";

const [WIDTH, HEIGHT, SHARPNESS] = [26, 20, 3];
const MIDDLE = [WIDTH / 2, HEIGHT / 2];

const line = (colour, style) => (pen) => stroke(pen, new Path2D("M2 10H24"), colours[colour], style);

function fishWithCloud(pen) {
  shade(pen, circle(MIDDLE, 9.5), colours.cloud, 0.3);
  fishMark(pen, MIDDLE, "tracked", 3.5, 0);
}

function keys() {
  const [receivers, shoal, vessels] = [shownReceivers(), shownFish(), shownVessels()];
  const conditions = new Set(shoal.map((one) => one.condition));
  const hasRegions = shoal.some(({ row }) => row?.region95);
  const healths = Object.entries(RECEIVER_MARKS)
    .toReversed()
    .map(([health, paint]) => {
      const number = receivers.filter((one) => one.health === health).length;
      return number > 0 && [`Receiver, ${health}: ${count(number)}`, (pen) => paint(pen, MIDDLE, 2.5)];
    });
  return [
    [hasRegions ? "Fish and 95% region" : "Fish, 50% and 95% radii", fishWithCloud],
    ["Smoothed trail", line("fish", { width: 1.3, alpha: 0.6 })],
    !state.moment && ["Forecast", line("fish", { width: 1.6, dash: FORECAST_DASH })],
    conditions.has("dead") && ["Presumed dead", (pen) => fishMark(pen, MIDDLE, "dead", 4.2)],
    conditions.has("ended") && ["End of a track", (pen) => fishMark(pen, MIDDLE, "ended", 4.2)],
    vessels.length > 0 && ["Vessel", (pen) => vesselMark(pen, MIDDLE, 0)],
    vessels.length > 0 && !state.moment && ["Its route", line("vessel", { width: 1.8, dash: ROUTE_DASH })],
    state.scene.limits.no_go && ["No-go area", (pen) => noGoMark(pen, new Path2D("M6 5h14v10H6z"))],
    ...healths,
  ].filter(Boolean);
}

function show() {
  if (!byId("legend").open) return;
  const listed = keys();
  const size = { width: WIDTH * SHARPNESS, height: HEIGHT * SHARPNESS };
  fill(
    byId("keys"),
    listed.map(([text]) => h("p", null, h("canvas", size), text)),
  );
  const canvases = byId("keys").querySelectorAll("canvas");
  listed.forEach(([, paint], place) => {
    const pen = canvases[place].getContext("2d");
    pen.setTransform(SHARPNESS, 0, 0, SHARPNESS, 0, 0);
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    pen.lineJoin = pen.lineCap = "round";
    paint(pen);
  });
}

export function showLegend() {
  byId("legend").open = matchMedia("(min-width: 761px) and (min-height: 481px)").matches;
  byId("legend").addEventListener("toggle", changed);
  onChange(show);
}
