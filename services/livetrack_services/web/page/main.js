// The live map.

import { followAddress } from "./address.js";
import { showChart } from "./chart.js";
import { onClick } from "./dom.js";
import { showEvents } from "./events.js";
import { showFreshness } from "./freshness.js";
import { showLegend } from "./legend.js";
import { keepLoading } from "./loading.js";
import { showPortrait } from "./portrait.js";
import { showRoster } from "./roster.js";
import { onChange, pick, state } from "./state.js";
import { stayConnected } from "./stream.js";
import { showTimeline } from "./timeline.js";

/** A small screen has room for one panel. */
function openTab(name) {
  document.body.dataset.tab = name;
  for (const button of document.querySelectorAll("nav button"))
    button.setAttribute("aria-pressed", button.dataset.tab === name);
}

let picked = null;
onChange(() => {
  if (state.picked !== picked && state.picked !== null) openTab("fish");
  picked = state.picked;
});
onClick("tab", openTab);
onClick("fish", pick);
openTab("fish");

for (const start of [
  followAddress,
  showChart,
  showLegend,
  showTimeline,
  showRoster,
  showPortrait,
  showEvents,
  showFreshness,
  keepLoading,
])
  start();
stayConnected();
