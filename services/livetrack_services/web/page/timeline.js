// The time slider. Its stops are the times of the tracks' rows, and its right end is the present.

import { byId, fill, h } from "./dom.js";
import { shownTime } from "./shown.js";
import { goTo, onChange, state, status } from "./state.js";
import { DAY, HOUR, MINUTE, day, fullTime, timeOfDay } from "./words.js";

const [FRAME_MS, FRAMES_IN_A_RUN] = [150, 300];
const TICK_PX = 80;
const TICK_SPACINGS = [10 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY];
const slider = byId("slider");
let [playing, held] = [null, false];

/** In rows since 1970. The last stop is the present, even when that is between two rows. */
function stops() {
  const { fish, every_s } = state.scene;
  const released = fish.reduce((first, one) => Math.min(first, one.released), Infinity);
  return [Math.ceil(released / every_s), Math.ceil((status().time ?? -Infinity) / every_s)];
}

function stop() {
  clearInterval(playing);
  playing = null;
  byId("play").setAttribute("aria-pressed", "false");
}

function play() {
  const { every_s, step_s } = state.scene;
  if (state.time === null) goTo(stops()[0] * every_s);
  byId("play").setAttribute("aria-pressed", "true");
  playing = setInterval(() => {
    if (state.moment?.time !== state.time) return; // a slow link slows the film, and skips none of it
    const [first, last] = stops();
    const next = state.time / every_s + Math.ceil(Math.max((last - first) / FRAMES_IN_A_RUN, step_s / every_s));
    if (next >= last) stop();
    goTo(next >= last ? null : next * every_s);
  }, FRAME_MS);
}

function ticks(from, to) {
  const least = ((to - from) * TICK_PX) / slider.clientWidth;
  const spacing = TICK_SPACINGS.find((one) => one >= least) ?? DAY * Math.ceil(least / DAY);
  const found = [];
  for (let time = spacing * Math.ceil(from / spacing); time <= status().time; time += spacing) {
    found.push(
      h("text", { x: `${(100 * (time - from)) / (to - from)}%`, y: 11 }, time % DAY ? timeOfDay(time) : day(time)),
    );
  }
  return found;
}

function show() {
  const { every_s } = state.scene;
  const [first, last] = stops();
  const time = shownTime();
  fill(byId("clock"), time === null ? "" : fullTime(time));
  byId("clock").classList.toggle("muted", state.time !== null && state.time !== time);
  byId("now").disabled = state.time === null;
  slider.disabled = byId("play").disabled = !(last > first);
  if (slider.disabled || held) return; // the scale must not move under a finger
  Object.assign(slider, { min: first, max: last, value: state.time === null ? last : state.time / every_s });
  slider.setAttribute("aria-valuetext", state.time === null ? "now" : fullTime(state.time));
  fill(byId("ticks"), ticks(first * every_s, last * every_s));
}

export function showTimeline() {
  slider.addEventListener("input", () => {
    stop();
    goTo(slider.value === slider.max ? null : slider.valueAsNumber * state.scene.every_s);
  });
  slider.addEventListener("pointerdown", () => (held = true));
  for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (held = false));
  byId("play").addEventListener("click", () => (playing ? stop() : play()));
  byId("now").addEventListener("click", () => {
    stop();
    goTo(null);
  });
  onChange(show);
}
