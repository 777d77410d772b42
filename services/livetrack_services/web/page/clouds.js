// Where fish may be. A cloud is a 95% region if the service sent one, and otherwise a disc of the 95% radius.

import { circle, colours, shade, stroke } from "./symbols.js";

const CROWD_PX = 4; // a crowd's discs are drawn this coarsely, which is quick and looks the same
const crowd = document.createElement("canvas");

const regionRings = ({ type, coordinates }) => (type === "Polygon" ? coordinates : coordinates.flat());

/** A wide cloud is a thin one, or the least known fish would be the loudest. */
const strength = (radius) => Math.min(Math.max(6 / radius, 0.06), 0.4);

function inWater(pen, shore, paint) {
  pen.save();
  if (shore) pen.clip(shore, "evenodd");
  paint();
  pen.restore();
}

function paintDiscs(sheet, shore, shoal, fade) {
  Object.assign(crowd, { width: Math.ceil(sheet.size.x / CROWD_PX), height: Math.ceil(sheet.size.y / CROWD_PX) });
  const pen = crowd.getContext("2d");
  pen.scale(1 / CROWD_PX, 1 / CROWD_PX);
  for (const { row } of shoal) {
    const [at, outer] = [sheet.at(row.lon, row.lat), sheet.pixels(row.r95_m, row.lat)];
    if (outer < 3 || !sheet.sees(at, outer)) continue;
    const alpha = Math.max(0.6 * fade * strength(outer), 0.012);
    for (const radius of [outer, sheet.pixels(row.r50_m, row.lat)]) shade(pen, circle(at, radius), "black", alpha);
  }
  // Coloured last, since rounding would shift the hue of so many faint layers.
  Object.assign(pen, { globalCompositeOperation: "source-in", fillStyle: colours.cloud });
  pen.fillRect(0, 0, CROWD_PX * crowd.width, CROWD_PX * crowd.height);
  inWater(sheet.pen, shore, () => {
    sheet.pen.globalAlpha = 0.8; // where clouds pile up, the fish on them must still show
    sheet.pen.drawImage(crowd, 0, 0, CROWD_PX * crowd.width, CROWD_PX * crowd.height);
  });
}

export function paintClouds(sheet, shore, shoal, fade) {
  const thinning = fade * Math.min(Math.sqrt(25 / shoal.length), 1);
  const plain = shoal.filter(({ row }) => !row.region95);
  if (plain.length) paintDiscs(sheet, shore, plain, thinning);
  for (const { row, condition } of shoal.filter(({ row }) => row.region95)) {
    const [path, colour] = [
      sheet.trace(regionRings(row.region95)),
      condition === "dead" ? colours.dead : colours.cloud,
    ];
    shade(sheet.pen, path, colour, thinning * strength(sheet.pixels(row.r95_m, row.lat)));
    stroke(sheet.pen, path, colour, { alpha: 0.35 * thinning, width: 0.8 });
  }
}

/** Regions of 95%, 80% and 50% with a sample of particles, or without those the two radii. */
export function paintPickedCloud(sheet, shore, row, cloud) {
  const { pen } = sheet;
  const paint = (paths) => {
    for (const path of paths) shade(pen, path, colours.picked, 0.17);
    stroke(pen, paths[0], colours.picked, { alpha: 0.8 });
  };
  if (cloud) {
    paint(cloud.regions.map((rings) => sheet.trace(rings)));
    Object.assign(pen, { fillStyle: colours.picked, globalAlpha: 0.45 });
    for (const [x, y] of cloud.particles.map(([lon, lat]) => sheet.at(lon, lat)))
      pen.fillRect(x - 0.6, y - 0.6, 1.2, 1.2);
    pen.globalAlpha = 1;
  } else if (row.region95) {
    paint([sheet.trace(regionRings(row.region95))]);
  } else {
    inWater(pen, shore, () =>
      paint([row.r95_m, row.r50_m].map((metres) => circle(sheet.at(row.lon, row.lat), sheet.pixels(metres, row.lat)))),
    );
  }
}
