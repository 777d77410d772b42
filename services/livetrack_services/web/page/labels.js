// Text on the map. A label that would cover an earlier one, or a mark, is moved or left out.

import { colours } from "./symbols.js";

const LONGEST = 28;

export class Labels {
  constructor(sheet) {
    Object.assign(this, { sheet, taken: [] });
  }

  avoid([x, y], reach) {
    this.taken.push([x - reach, y - reach, x + reach, y + reach]);
  }

  write(text, [x, y], { colour = colours.ink, style = "500", size = 11, gap = 9, always = false } = {}) {
    const { pen } = this.sheet;
    if (!this.sheet.sees([x, y])) return;
    const shown = text.length > LONGEST ? `${text.slice(0, LONGEST - 1)}…` : text;
    pen.font = `${style} ${size}px system-ui, sans-serif`;
    const width = pen.measureText(shown).width;
    const corners = [
      [x - width / 2, y - gap - size],
      [x - width / 2, y + gap],
      [x + gap, y - size / 2],
      [x - gap - width, y - size / 2],
    ];
    const boxes = corners.map(([left, top]) => [left, top, left + width, top + size]);
    const isFree = (box) =>
      this.taken.every(
        (other) => box[0] > other[2] + 2 || box[2] < other[0] - 2 || box[1] > other[3] || box[3] < other[1],
      );
    const box = boxes.find(isFree) ?? (always && boxes[0]);
    if (!box) return;
    this.taken.push(box);
    Object.assign(pen, {
      textBaseline: "top",
      lineWidth: 3,
      strokeStyle: colours.land,
      fillStyle: colour,
      globalAlpha: 0.85,
    });
    pen.setLineDash([]);
    pen.strokeText(shown, box[0], box[1]);
    pen.globalAlpha = 1;
    pen.fillText(shown, box[0], box[1]);
  }
}
