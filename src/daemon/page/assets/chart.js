// A line chart over time.

import { html, legend, show, svg, tip } from "./dom.js";

const HEIGHT = 150;
const TOP = 10;
const BOTTOM = HEIGHT - 22;

/** Round values, at least `stepMin` apart, that enclose a range. */
function ticks(low, high, stepMin) {
  const rough = Math.max((high - low) / 4, stepMin);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step + 1e-6);
  const steps = Math.max(Math.ceil(high / step - 1e-6) - first, 1);
  return Array.from({ length: steps + 1 }, (_, index) => (first + index) * step);
}

function ago(seconds) {
  if (seconds < 1) return "now";
  if (seconds < 120) return `${Math.round(seconds)} s ago`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min ago`;
  return `${Math.round(seconds / 3600)} h ago`;
}

export class Chart {
  /** The axis starts at `floor`, if there is one. */
  constructor(parent, { format, stepMin, floor = Infinity }) {
    Object.assign(this, { parent, format, stepMin, floor, lines: [], points: [] });
    new ResizeObserver(() => this.draw()).observe(parent);
    parent.addEventListener("pointermove", (event) => this.point(event));
    parent.addEventListener("pointerleave", () => tip());
  }

  /** `lines` are [key, colour, label]. Each point has an age in seconds, the oldest first. */
  set(lines, points) {
    Object.assign(this, { lines, points });
    this.draw();
  }

  /** The lines that have a value at some point. */
  known(points) {
    return this.lines.filter(([key]) => points.some((point) => point[key] !== null));
  }

  draw() {
    const [points, width] = [this.points, this.parent.clientWidth];
    if (points.length === 0 || width === 0) return;
    const lines = this.known(points);
    if (lines.length === 0) return;
    const values = lines.flatMap(([key]) => points.flatMap((point) => point[key] ?? []));
    const marks = ticks(Math.min(this.floor, ...values), Math.max(...values), this.stepMin);
    const [low, high] = [marks[0], marks.at(-1)];
    const left = 12 + 7 * this.format(high).length;
    const span = Math.max(points[0].age, 20);
    const x = (age) => width - 2 - ((width - 2 - left) * age) / span;
    const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low);
    const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
    const path = (key) =>
      points.map((point, index) => {
        if (point[key] === null) return "";
        const verb = (points[index - 1]?.[key] ?? null) === null ? "M" : "L";
        return `${verb}${x(point.age).toFixed(1)} ${y(point[key]).toFixed(1)}h0`;
      });
    const picture = svg(
      "svg",
      { role: "img", "aria-label": this.describe(points.at(-1)).join(", ") },
      marks.map((mark) => svg("line", { x1: left, x2: width, y1: y(mark), y2: y(mark) })),
      marks.map((mark) => label(left - 7, y(mark) + 4, "end", this.format(mark))),
      ["start", "middle", "end"].map((anchor, index) => {
        const age = span * (1 - index / 2);
        return label(x(age), HEIGHT - 5, anchor, ago(age));
      }),
      lines.map(([key, color]) => svg("path", { class: color, d: path(key).join("") })),
    );
    this.x = x;
    const key = legend(lines.map(([, color, text]) => [color, text]));
    show(this.parent, html("p", { class: "legend" }, key), picture);
  }

  describe(point) {
    const values = this.known([point]).map(
      ([key, , text]) => `${text}: ${this.format(point[key])}`,
    );
    return [ago(point.age), ...values];
  }

  point(event) {
    if (!this.x) return;
    const at = event.clientX - this.parent.getBoundingClientRect().left;
    const distance = (point) => Math.abs(this.x(point.age) - at);
    const nearest = this.points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    tip(event, this.describe(nearest));
  }
}
