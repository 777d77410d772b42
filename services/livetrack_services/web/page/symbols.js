// Colours and marks, shared by the map and its key.

const NAMES = [
  "paper",
  "ink",
  "muted",
  "land",
  "water",
  "shore",
  "fish",
  "cloud",
  "dead",
  "picked",
  "vessel",
  "good",
  "doubtful",
  "bad",
];
export const colours = {};
export const FORECAST_DASH = [1, 4];
export const ROUTE_DASH = [6, 5];

export function readColours() {
  const style = getComputedStyle(document.documentElement);
  for (const name of NAMES) colours[name] = style.getPropertyValue(`--${name}`).trim();
}

export function stroke(pen, path, colour, { width = 1, alpha = 1, dash = [] } = {}) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha });
  pen.setLineDash(dash);
  pen.stroke(path);
  pen.globalAlpha = 1;
}

export function shade(pen, path, colour, alpha = 1) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
  pen.fill(path, "evenodd");
  pen.globalAlpha = 1;
}

export function circle([x, y], radius, path = new Path2D()) {
  path.moveTo(x + radius, y);
  path.arc(x, y, radius, 0, 2 * Math.PI);
  return path;
}

function polygon([x, y], corners, size, turn = 0) {
  const [path, cos, sin] = [new Path2D(), size * Math.cos(turn), size * Math.sin(turn)];
  for (const [dx, dy] of corners) path.lineTo(x + dx * cos - dy * sin, y + dx * sin + dy * cos);
  path.closePath();
  return path;
}

function mark(pen, path, colour, { hollow = false, rim = 2.5 } = {}) {
  stroke(pen, path, colours.paper, { width: rim });
  shade(pen, path, hollow ? colours.paper : colour);
  if (hollow) stroke(pen, path, colour, { width: 1.3 });
}

const SQUARE = [
  [-1, -1],
  [1, -1],
  [1, 1],
  [-1, 1],
];
const TRIANGLE = [
  [0, -1.4],
  [1.3, 1],
  [-1.3, 1],
];
const CROSS = [
  [-1, -3],
  [1, -3],
  [1, -1],
  [3, -1],
  [3, 1],
  [1, 1],
  [1, 3],
  [-1, 3],
  [-1, 1],
  [-3, 1],
  [-3, -1],
  [-1, -1],
];
const HULL = [
  [1.5, 0],
  [0.5, 0.65],
  [-1, 0.6],
  [-1, -0.6],
  [0.5, -0.65],
];
const DART = [
  [1.9, 0],
  [0.35, 0.93],
  [-0.5, 0.87],
  [-1, 0.3],
  [-1, -0.3],
  [-0.5, -0.87],
  [0.35, -0.93],
];

export const RECEIVER_MARKS = {
  "not deployed": (pen, at, size) => stroke(pen, polygon(at, SQUARE, size), colours.muted, { alpha: 0.5 }),
  logger: (pen, at, size) => mark(pen, polygon(at, SQUARE, size), colours.muted, { hollow: true }),
  "no heartbeats": (pen, at, size) => mark(pen, polygon(at, TRIANGLE, 1.2 * size), colours.doubtful, { rim: 1.5 }),
  reporting: (pen, at, size) => mark(pen, polygon(at, SQUARE, size), colours.good, { rim: 1.5 }),
  silent: (pen, at) => mark(pen, polygon(at, CROSS, 2, Math.PI / 4), colours.bad),
};

/** A fish that is going somewhere points the way. `course` is in radians clockwise from east, or null. */
export function fishMark(
  pen,
  at,
  condition,
  size,
  course = null,
  colour = condition === "dead" ? colours.dead : colours.fish,
) {
  const shape = course === null ? circle(at, size) : polygon(at, DART, size, course);
  if (condition === "dead") mark(pen, polygon(at, CROSS, size / 2.6), colour);
  else mark(pen, shape, colour, { hollow: condition === "ended", rim: size * 0.6 });
}

export function vesselMark(pen, at, course) {
  mark(pen, polygon(at, HULL, 7.5, course), colours.vessel, { rim: 3 });
  shade(pen, polygon(at, SQUARE, 1.8, course), colours.paper);
}

export function noGoMark(pen, path) {
  shade(pen, path, colours.bad, 0.12);
  stroke(pen, path, colours.bad, { alpha: 0.6 });
}

export function fixMark(pen, at) {
  mark(pen, polygon(at, SQUARE, 3, Math.PI / 4), colours.picked, { hollow: true });
}
