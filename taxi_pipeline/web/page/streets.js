// Streets on canvas tiles. A tile is drawn once, with one stroke for each colour, so panning
// draws only what comes into view and zooming scales what is there.

const ROAD = "#cfd2d4", MAIN_ROAD = "#a9aeb2", LABEL = "#4a535c", PAPER = "#f7f6f3";
const TILE = 512, LABEL_ZOOM = 16;
// What lies this many pixels outside a tile can still reach into it.
const STROKE_MARGIN = 12, LABEL_MARGIN = 120;

/** From steps in longitude and latitude to x and y in turn, in pixels at zoom 0. */
function project(steps, perDegree) {
  const xy = new Float64Array(steps.length);
  for (let k = 0, lon = 0, lat = 0; k < steps.length; k += 2) {
    lon += steps[k];
    lat += steps[k + 1];
    const point = L.CRS.EPSG3857.latLngToPoint(L.latLng(lat / perDegree, lon / perDegree), 0);
    xy[k] = point.x;
    xy[k + 1] = point.y;
  }
  return xy;
}

export const Streets = L.GridLayer.extend({
  options: { tileSize: TILE, updateWhenZooming: false, updateWhenIdle: false },

  initialize(night) {
    this.streets = night.streets;
    this.nodes = project(night.nodes, night.per_degree);
    this.points = project(night.streets.points, night.per_degree);
    const counts = night.streets.point_counts;
    this.start = new Uint32Array(counts.length + 1);
    this.boxes = new Float64Array(4 * counts.length);
    counts.forEach((count, line) => {
      this.start[line + 1] = this.start[line] + 2 * count;
      let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
      for (let k = this.start[line]; k < this.start[line + 1]; k += 2) {
        left = Math.min(left, this.points[k]);
        right = Math.max(right, this.points[k]);
        top = Math.min(top, this.points[k + 1]);
        bottom = Math.max(bottom, this.points[k + 1]);
      }
      this.boxes.set([left, top, right, bottom], 4 * line);
    });
  },

  /** `classes` has a digit for each node: 0, or the place of its colour from 1. */
  paint(drawnAs, classes, colours) {
    if (drawnAs === this.drawnAs && classes === this.classes) return;
    Object.assign(this, { drawnAs, classes, colours });
    this.redraw();
  },

  createTile({ x, y, z }) {
    const canvas = document.createElement("canvas");
    const scale = 2 ** z, tile = { zoom: z, scale, left: x * TILE, top: y * TILE };
    const lines = this.linesIn(tile, z >= LABEL_ZOOM ? LABEL_MARGIN : STROKE_MARGIN);
    const density = Math.min(window.devicePixelRatio || 1, 2);
    canvas.width = canvas.height = lines.length ? TILE * density : 1;
    if (!lines.length) return canvas;
    const pen = canvas.getContext("2d");
    pen.scale(density, density);
    this.drawLines(pen, tile, lines);
    if (this.drawnAs === "dots") this.drawDots(pen, tile);
    if (z >= LABEL_ZOOM) this.drawNames(pen, tile, lines);
    return canvas;
  },

  linesIn({ scale, left, top }, margin) {
    const [west, north] = [(left - margin) / scale, (top - margin) / scale];
    const size = (TILE + 2 * margin) / scale, boxes = this.boxes, lines = [];
    for (let k = 0; k < boxes.length; k += 4) {
      const across = boxes[k] <= west + size && boxes[k + 2] >= west;
      if (across && boxes[k + 1] <= north + size && boxes[k + 3] >= north) lines.push(k / 4);
    }
    return lines;
  },

  classAt(node) {
    return this.classes.charCodeAt(node) - 48;
  },

  drawLines(pen, { zoom, scale, left, top }, lines) {
    const { tail, head, main } = this.streets, points = this.points, paths = [];
    const coloured = this.drawnAs === "streets";
    for (const line of lines) {
      const shade = coloured ? Math.max(this.classAt(tail[line]), this.classAt(head[line])) : 0;
      const path = (paths[2 * shade + main[line]] ??= new Path2D());
      const first = this.start[line];
      path.moveTo(points[first] * scale - left, points[first + 1] * scale - top);
      for (let k = first + 2; k < this.start[line + 1]; k += 2) {
        path.lineTo(points[k] * scale - left, points[k + 1] * scale - top);
      }
    }
    const width = Math.min(6, Math.max(0.7, 1.5 ** (zoom - 13)));
    pen.lineJoin = "bevel";
    paths.forEach((path, key) => {
      const shade = key >> 1, isMain = key & 1;
      pen.strokeStyle = shade ? this.colours[shade - 1] : isMain ? MAIN_ROAD : ROAD;
      pen.lineWidth = width * (isMain ? 1.7 : 1) * (shade ? 1.4 : 1);
      pen.stroke(path);
    });
  },

  drawDots(pen, { zoom, scale, left, top }) {
    const unit = Math.min(1.8, Math.max(0.35, 0.8 * 1.4 ** (zoom - 13)));
    this.colours.forEach((colour, index) => {
      const radius = unit * (2 + index);
      pen.fillStyle = colour;
      for (let node = 0; node < this.classes.length; node++) {
        if (this.classAt(node) !== index + 1) continue;
        const x = this.nodes[2 * node] * scale - left, y = this.nodes[2 * node + 1] * scale - top;
        if (Math.min(x, y) < -radius || Math.max(x, y) > TILE + radius) continue;
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
      }
    });
  },

  /** Whether a line is named depends on that line alone, so neighbouring tiles agree. */
  drawNames(pen, { zoom, scale, left, top }, lines) {
    const { name, names } = this.streets, points = this.points;
    Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign: "center", lineWidth: 3 });
    Object.assign(pen, { textBaseline: "middle", strokeStyle: PAPER, fillStyle: LABEL });
    for (const line of lines) {
      if (name[line] < 0 || (zoom === LABEL_ZOOM && line % 3)) continue;
      const k = this.start[line] + 2 * ((this.start[line + 1] - this.start[line] - 4) >> 2);
      const [x0, y0, x1, y1] = points.subarray(k, k + 4).map((value) => value * scale);
      const text = names[name[line]], room = Math.hypot(x1 - x0, y1 - y0) - 8;
      if (pen.measureText(text).width > Math.min(room, 2 * LABEL_MARGIN)) continue;
      pen.save();
      pen.translate((x0 + x1) / 2 - left, (y0 + y1) / 2 - top);
      pen.rotate(Math.atan((y1 - y0) / (x1 - x0)));
      pen.strokeText(text, 0, 0);
      pen.fillText(text, 0, 0);
      pen.restore();
    }
  },
});
