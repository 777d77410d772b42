// The map itself: Leaflet, its two sheets, and where it looks.

import { byId, fill, h, onClick } from "./dom.js";
import { paintGround } from "./ground.js";
import { paintStudy } from "./painting.js";
import { followPointer } from "./pointing.js";
import { Sheet } from "./sheet.js";
import { isOnMap, shownFish } from "./shown.js";
import { changed, onChange, state } from "./state.js";
import { readColours } from "./symbols.js";

const LEAST_VIEW_M = 300;
const DRAWING_SHARE = 0.25; // of the time, so that a slow phone still answers a finger

export const map = L.map("map", {
  attributionControl: false,
  zoomSnap: 0,
  zoomDelta: 0.8,
  wheelPxPerZoomLevel: 40,
  minZoom: 1,
  maxZoom: 19,
});
map.setView([0, 0], 1);

let shore = null;
const ground = new Sheet(map, (sheet) => (shore = paintGround(sheet)));
export const study = new Sheet(map, (sheet) => paintStudy(sheet, shore));
let [scene, tiles, picked] = [null, null, null];
let [moving, rested, timer] = [false, 0, null];

const latLng = ({ lon, lat }) => L.latLng(lat, study.unwrap(lon));
const pickedRow = () => shownFish().find((one) => one.fish.id === state.picked && isOnMap(one))?.row;

/** The moorings, releases and fish. Water is added where those say little of where fish will go. */
function frameStudy(animate) {
  const rows = shownFish()
    .filter(isOnMap)
    .map(({ row }) => row);
  const bounds = L.latLngBounds([...scene.moorings, ...scene.fish].map(latLng));
  for (const row of rows) bounds.extend(latLng(row).toBounds(2 * row.r50_m));
  if (scene.moorings.length < 2) for (const [lon, lat] of scene.water?.flat() ?? []) bounds.extend([lat, lon]);
  if (!bounds.isValid()) bounds.extend([scene.centre[1], scene.centre[0]]);
  map.fitBounds(bounds.extend(bounds.getCenter().toBounds(LEAST_VIEW_M)).pad(0.06), { animate });
}

function framePicked() {
  const row = pickedRow();
  if (row) map.fitBounds(latLng(row).toBounds(Math.max(5 * row.r95_m, LEAST_VIEW_M)));
}

function drawStudy() {
  clearTimeout(timer);
  const began = performance.now();
  if (moving) return;
  if (began < rested) {
    timer = setTimeout(drawStudy, rested - began);
    return;
  }
  study.draw();
  rested = began + (performance.now() - began) / DRAWING_SHARE;
}

function drawAll() {
  [moving, rested] = [false, 0];
  if (!scene || !map.getSize().x || !map.getSize().y) return;
  for (const sheet of [ground, study]) sheet.lay();
  ground.draw();
  drawStudy();
}

function adoptScene() {
  const isOtherPlace = String(scene?.centre) !== String(state.scene.centre);
  if (scene?.tiles !== state.scene.tiles) {
    tiles?.remove();
    tiles = state.scene.tiles && L.tileLayer(state.scene.tiles, { maxZoom: 19 }).addTo(map);
  }
  scene = state.scene;
  ground.centreLon = study.centreLon = scene.centre[0];
  byId("map").classList.toggle("open-water", !scene.water);
  fill(byId("credits"), [...scene.credits, "Leaflet"].join(" · "));
  if (isOtherPlace) frameStudy(false);
  drawAll();
}

function show() {
  if (scene !== state.scene) adoptScene();
  const row = picked !== state.picked && pickedRow();
  picked = state.picked;
  if (row && !map.getBounds().pad(-0.03).contains(latLng(row))) map.panTo(latLng(row));
  drawStudy();
}

export function showChart() {
  readColours();
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    readColours();
    drawAll();
    changed();
  });
  const whole = h(
    "a",
    { href: "#", role: "button", title: "Show the whole study", "aria-label": "Show the whole study" },
    "⌂",
  );
  L.DomEvent.on(whole, "click dblclick", L.DomEvent.stop).on(whole, "click", () => scene && frameStudy(true));
  map.zoomControl.getContainer().append(whole);
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);
  map.on("zoomstart", () => (moving = true)).on("moveend", drawAll);
  new ResizeObserver(() => map.invalidateSize()).observe(byId("map"));
  followPointer(map, study);
  onClick("frame", framePicked);
  onClick("place", (text) => {
    const [lon, lat] = text.split(",").map(Number);
    map.panTo(latLng({ lon, lat }));
  });
  onChange(show);
}
