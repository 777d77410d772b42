// All that the page knows. Whoever changes it calls `changed`, and the views follow in the next frame.

export const state = {
  scene: null, // what changes only with the study
  live: emptyTables(), // kept by the stream
  link: { up: false, heard: null, cause: null },
  behind: { trails: {}, wakes: {} }, // the trails of the present
  time: null, // that the slider asks for; null is the present
  moment: null, // the past that is on show, which follows `time`
  picked: null,
  portrait: null,
  arrivals: null,
  jobs: new Map(), // by fish, its latest smoothing job
};

export function emptyTables() {
  return Object.fromEntries(
    ["service", "fish", "faults", "fates", "receivers", "vessels", "events"].map((name) => [name, new Map()]),
  );
}

export const status = () => state.live.service.get("status");

const listeners = [];
let due = false;

export function onChange(listener) {
  listeners.push(listener);
}

export function changed() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    if (state.scene && status()) for (const listener of listeners) listener();
  });
}

export function pick(fish) {
  if (fish !== state.picked) Object.assign(state, { picked: fish, portrait: null, arrivals: null });
  changed();
}

export function goTo(time) {
  state.time = time;
  if (time === null) state.moment = null;
  changed();
}
