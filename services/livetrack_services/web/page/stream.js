// The service's server-sent events. They are read with fetch, since an EventSource cannot send the token.

import { Refusal, getJson, request, sleep } from "./api.js";
import { askForToken } from "./login.js";
import { changed, emptyTables, goTo, pick, state } from "./state.js";

const GIVE_UP_MS = 15_000;
const [FIRST_RETRY_MS, LONGEST_RETRY_MS] = [500, 5000];
const CLOCK_DRIFT = 0.001; // more than any two clocks differ by

async function* messages(body, onBytes) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    onBytes();
    const events = (text + part.value).split("\n\n");
    text = events.pop();
    for (const event of events) yield JSON.parse(event.slice("data: ".length));
  }
}

async function loadScene(version) {
  state.scene = { ...(await getJson("map/scene")), version };
  if (!state.scene.fish.some((fish) => fish.id === state.picked)) pick(null);
  if (state.time % state.scene.every_s) goTo(null);
}

async function listen(connection) {
  let watchdog;
  const wait = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => connection.abort(), GIVE_UP_MS);
  };
  try {
    wait();
    const response = await request("map/stream", { signal: connection.signal });
    const tables = emptyTables(); // the old ones stay on show until the first message, which has everything
    let quickest = null;
    for await (const { sent, changes } of messages(response.body, wait)) {
      // A message is as old as it took longer to come than the quickest did.
      const now = performance.now();
      const took = now - 1000 * sent;
      const delay = quickest ? took - quickest.took - CLOCK_DRIFT * (now - quickest.at) : 0;
      if (delay <= 0) quickest = { took, at: now };
      if (delay > GIVE_UP_MS) return;
      for (const [table, name, value] of changes) {
        if (value === null) tables[table].delete(name);
        else tables[table].set(name, value);
      }
      const version = tables.service.get("status").scene;
      if (version !== state.scene?.version) {
        clearTimeout(watchdog);
        await loadScene(version);
        wait();
      }
      state.link = { up: true, heard: Date.now() - Math.max(delay, 0), cause: null };
      state.live = tables;
      if (changes.length) changed();
    }
  } finally {
    clearTimeout(watchdog);
  }
}

const visible = () => new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));

export async function stayConnected() {
  let connection;
  // A page that nobody looks at costs the service and the link nothing.
  document.addEventListener("visibilitychange", () => document.hidden && connection?.abort());
  for (let retry = FIRST_RETRY_MS; ; retry = Math.min(2 * retry, LONGEST_RETRY_MS)) {
    if (document.hidden) await visible();
    connection = new AbortController();
    const error = await listen(connection).catch((caught) => caught);
    connection.abort();
    if (state.link.up) retry = FIRST_RETRY_MS;
    state.link = { ...state.link, up: false, cause: error instanceof Refusal ? error.message : null };
    if (error?.status === 401) await askForToken();
    else await sleep(retry * (0.5 + Math.random() / 2));
  }
}
