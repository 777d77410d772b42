// Which things on the map are named. The most wanted names go first, and the rest take what room is left.

import { Labels } from "./labels.js";
import { place } from "./sheet.js";
import { shownTime } from "./shown.js";
import { state } from "./state.js";
import { colours } from "./symbols.js";
import { duration } from "./words.js";

const FEW_FISH = 40;
export const FEW_RECEIVERS = 14;

/** A zone is named at the receiver nearest its middle, and a region at its northern tip. */
function namePlaces(sheet, labels, receivers) {
  const style = { colour: colours.muted, style: "italic", size: 12, gap: 20 };
  for (const zone of new Set(receivers.map((one) => one.zone).filter(Boolean))) {
    const own = receivers.filter((one) => one.zone === zone).sort((a, b) => a.lon - b.lon);
    labels.write(zone, sheet.at(...place(own[Math.floor(own.length / 2)])), style);
  }
  for (const { name, rings } of state.scene.regions.filter(({ rings }) => rings.length)) {
    labels.write(name, sheet.at(...rings[0].reduce((best, point) => (point[1] > best[1] ? point : best))), {
      ...style,
      gap: 4,
    });
  }
}

export function nameAll(sheet, { picked, inView, vessels, receivers, moored }) {
  const labels = new Labels(sheet);
  const at = (one) => sheet.at(...place(one));
  const named = inView.length <= FEW_FISH ? inView : [];
  for (const one of [...named.map(({ row }) => row), ...vessels, ...(picked ? [picked.row] : [])])
    labels.avoid(at(one), 5);
  if (picked)
    labels.write(picked.fish.id, at(picked.row), {
      colour: colours.picked,
      style: "700",
      size: 13,
      gap: 13,
      always: true,
    });
  for (const vessel of vessels) {
    const age = shownTime() - vessel.time;
    const text = age > 3 * state.scene.step_s ? `${vessel.vessel}, ${duration(age)} ago` : vessel.vessel;
    labels.write(text, at(vessel), { colour: colours.vessel, style: "700", gap: 13 });
  }
  for (const [time, lon, lat] of picked?.condition === "tracked" ? (picked.row.forecast ?? []) : []) {
    const [ahead, here] = [sheet.at(lon, lat), at(picked.row)];
    if (Math.hypot(ahead[0] - here[0], ahead[1] - here[1]) > 20)
      labels.write(`+${duration(time - picked.row.time)}`, ahead, { colour: colours.picked, gap: 5 });
  }
  for (const receiver of moored) labels.avoid(at(receiver), 2);
  namePlaces(sheet, labels, receivers);
  for (const { fish, row } of named) labels.write(fish.id, at(row), { size: 10 });
  for (const receiver of moored.length <= FEW_RECEIVERS ? moored : []) {
    labels.write(receiver.station ?? receiver.receiver, at(receiver), {
      colour: colours.muted,
      style: "400",
      size: 10,
    });
  }
}
