// The feed of events, newest first.

import { byId, fill, h } from "./dom.js";
import { shownEvents, shownReceivers } from "./shown.js";
import { onChange } from "./state.js";
import { dayAndTime } from "./words.js";

const TONES = {
  "receiver silent": "bad",
  "receiver back": "good",
  "presumed dead": "bad",
  "suspect detection": "doubtful",
  restarted: "doubtful",
};

function phrase(event, station) {
  const phrases = {
    "zone entered": `entered ${event.zone}`,
    "suspect detection": event.receiver ? `suspect at ${station}` : "sent a doubtful fix",
    "receiver silent": "fell silent",
    "receiver back": "is reporting again",
    left: "left the study area",
  };
  return phrases[event.kind] ?? event.kind;
}

function show() {
  const moorings = new Map(shownReceivers().map((mooring) => [mooring.receiver, mooring]));
  const lines = shownEvents().map((event) => {
    const mooring = moorings.get(event.receiver);
    const station = mooring?.station ?? event.receiver;
    const target = event.fish
      ? { "data-fish": event.fish }
      : { "data-place": mooring && `${mooring.lon},${mooring.lat}` };
    return h(
      "button",
      { class: "row", title: event.detail ?? event.kind, ...target },
      h(
        "span",
        { class: "grows" },
        h("b", null, event.fish ?? station),
        " ",
        h("span", { class: TONES[event.kind] }, phrase(event, station)),
      ),
      h("time", null, dayAndTime(event.time)),
    );
  });
  fill(byId("events"), lines.length ? lines : h("p", { class: "note" }, "Nothing has happened yet."));
}

export const showEvents = () => onChange(show);
