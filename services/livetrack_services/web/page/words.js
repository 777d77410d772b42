// Numbers and times as people read them. Times are Unix seconds, and are shown in UTC like all of livetrack's.

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
export const [MINUTE, HOUR, DAY] = [60, 3600, 86400];

const date = (time) => new Date(1000 * time);
export const seconds = (text) => Date.parse(text) / 1000;
export const timeOfDay = (time) => date(time).toISOString().slice(11, 16);
export const day = (time) => `${date(time).getUTCDate()} ${MONTHS[date(time).getUTCMonth()]}`;
export const dayAndTime = (time) => `${day(time)} ${timeOfDay(time)}`;
export const fullTime = (time) => `${day(time)} ${date(time).getUTCFullYear()}, ${timeOfDay(time)} UTC`;
export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

const short = (number) => (number < 10 ? Number(number.toFixed(1)) : count(Math.round(number)));

export function duration(span) {
  if (span < MINUTE) return `${Math.max(Math.round(span), 0)} s`;
  if (span < HOUR) return `${Math.floor(span / MINUTE)} min`;
  return span < 2 * DAY ? `${short(span / HOUR)} h` : `${short(span / DAY)} d`;
}

export const distance = (metres) =>
  metres < 995 ? `${Number(metres.toPrecision(2))} m` : `${short(metres / 1000)} km`;

/** A sample of particles never shows that something is certain. */
export function chance(share) {
  if (share > 0.99) return "> 99%";
  return share < 0.01 ? "< 1%" : `${Math.round(100 * share)}%`;
}

export function heading(east, north) {
  const eighth = Math.round((4 * Math.atan2(east, north)) / Math.PI);
  return ["N", "NE", "E", "SE", "S", "SW", "W", "NW"].at(eighth);
}

export const latitude = (lat, digits) => `${Math.abs(lat).toFixed(digits)}°${lat < 0 ? "S" : "N"}`;

export function longitude(lon, digits) {
  const wrapped = lon - 360 * Math.round(lon / 360);
  return `${Math.abs(wrapped).toFixed(digits)}°${wrapped < 0 ? "W" : "E"}`;
}
