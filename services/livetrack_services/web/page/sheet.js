// A canvas that lies on the map. A thousand fish as Leaflet's own layers would be too slow for a phone.

const MARGIN = 0.15; // of the view on each side, so that a drag shows no blank edge at once
const MOST_PIXELS = 8e6;
const EQUATOR_M = 40_075_017;

export const place = (one) => [one.lon, one.lat];

export class Sheet {
  /** `paint` is called with the sheet, cleared, whenever it is drawn. */
  constructor(map, paint) {
    Object.assign(this, { map, paint, canvas: document.createElement("canvas"), centreLon: 0 });
    this.pen = this.canvas.getContext("2d");
    // This overlay takes any element, and scales it through a zoom.
    this.overlay = L.svgOverlay(this.canvas, [
      [0, 0],
      [0, 0],
    ]).addTo(map);
  }

  /** Lays the sheet under the present view. */
  lay() {
    const { map, canvas } = this;
    const margin = map.getSize().multiplyBy(MARGIN).round();
    this.origin = map.getPixelBounds().min.subtract(margin);
    this.size = map.getSize().add(margin.multiplyBy(2));
    this.zoom = map.getZoom();
    this.world = 256 * 2 ** this.zoom;
    this.bounds = L.latLngBounds(map.unproject(this.origin), map.unproject(this.origin.add(this.size)));
    this.overlay.setBounds(this.bounds);
    this.ratio = Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / (this.size.x * this.size.y)));
    Object.assign(canvas, {
      width: Math.round(this.size.x * this.ratio),
      height: Math.round(this.size.y * this.ratio),
    });
  }

  draw() {
    this.pen.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    this.pen.clearRect(0, 0, this.size.x, this.size.y);
    this.pen.lineJoin = this.pen.lineCap = "round";
    this.paint(this);
  }

  /** The longitude nearest the study's, so that the date line is no edge. */
  unwrap(lon) {
    return lon + 360 * Math.round((this.centreLon - lon) / 360);
  }

  /** Web Mercator, as the map's. */
  at(lon, lat) {
    const north = Math.asinh(Math.tan((Math.max(Math.min(lat, 85), -85) * Math.PI) / 180)) / (2 * Math.PI);
    return [(0.5 + this.unwrap(lon) / 360) * this.world - this.origin.x, (0.5 - north) * this.world - this.origin.y];
  }

  pixels(metres, lat) {
    return (metres * this.world) / (EQUATOR_M * Math.cos((lat * Math.PI) / 180));
  }

  sees([x, y], reach = 0) {
    return x > -reach && y > -reach && x < this.size.x + reach && y < this.size.y + reach;
  }

  /** Points are [lon, lat], or end with those. Each line is added to the path. */
  trace(lines, path = new Path2D()) {
    for (const line of lines) {
      let last = null;
      line.forEach((point, place) => {
        const [x, y] = this.at(point.at(-2), point.at(-1));
        if (last && place < line.length - 1 && Math.abs(x - last[0]) + Math.abs(y - last[1]) < 0.7) return;
        if (last) path.lineTo(x, y);
        else path.moveTo(x, y);
        last = [x, y];
      });
    }
    return path;
  }
}
