// The bins on a canvas: a cell for each, with a wide bar for its load and a thin one for its slots.

import { byId, count, counted, legend, offer, percent, show, tip } from "./dom.js";

/** Cells shrink until the bins fit this height. Past the smallest cell, the map scrolls. */
const HEIGHT = 330;
const CELL_MIN = 7;
const CELL_MAX = 96;
/** From this size on, a cell has room for its bin's name. */
const CELL_NAMED = 64;

/** A group begins with a line for its name. Any more groups than this share the last one. */
const GROUPS_MAX = 200;
const HEADING = 22;

const names = new Intl.Collator("en", { numeric: true });
const byName = (one, other) => names.compare(one.name, other.name);
const ORDERS = {
  Name: () => 0,
  Load: (one, other) => other.load - one.load || other.slots - one.slots,
  Slots: (one, other) => other.slots - one.slots || other.load - one.load,
};

export class BinMap {
  constructor(choose) {
    Object.assign(this, { choose, order: ORDERS.Name, lit: null, chosen: null });
    Object.assign(this, { all: [], groups: [], bins: [] });
    this.canvas = byId("map");
    offer(byId("orders"), ORDERS, (order) => {
      this.order = order;
      this.sort();
    });
    new ResizeObserver(() => this.draw()).observe(byId("atlas"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
    this.canvas.addEventListener("pointermove", (event) => tip(event, describe(this.under(event))));
    this.canvas.addEventListener("pointerleave", () => tip());
    this.canvas.addEventListener("click", (event) => {
      const bin = this.under(event);
      if (bin) choose(bin.name);
    });
    this.canvas.addEventListener("keydown", (event) => this.press(event));
  }

  /** `label` is the key to group the bins by, if any. */
  set({ bins, total }, label) {
    this.label = label;
    this.all = bins
      .map(([name, load, slots, state, value]) => ({ name, load, slots, state, value }))
      .sort(byName);
    const has = (state) => this.all.some((bin) => bin.state === state);
    const key = [["load", "load"]];
    if (this.all.some((bin) => bin.slots !== null)) key.push(["slots", "class slots"]);
    key.push(...["cordoned", "failed"].filter(has).map((state) => [state, state]));
    show(byId("map-legend"), legend(key));
    show(byId("map-title"), `Map of ${counted(total, "bin")}`);
    const cut = bins.length < total && `Only ${count(bins.length)} of them are drawn.`;
    show(byId("map-note"), total === 0 ? "Bins appear here as items are placed." : cut);
    this.sort();
  }

  /** Rings one bin, and dims all but a set of them. Either may be null. */
  mark(chosen, lit) {
    Object.assign(this, { chosen, lit });
    this.draw();
  }

  sort() {
    const title = (bin) => (bin.value === null ? `no ${this.label}` : `${this.label}=${bin.value}`);
    const groups = Map.groupBy(this.all.toSorted(this.order), (bin) => this.label && title(bin));
    this.groups = [...groups].sort(([one], [other]) => names.compare(one, other));
    const rest = this.groups.splice(GROUPS_MAX).flatMap(([, bins]) => bins);
    if (rest.length > 0) this.groups.push(["the rest", rest]);
    this.bins = this.groups.flatMap(([, bins]) => bins);
    this.draw();
  }

  /** Gives each bin its cell, and returns where each group's name goes. */
  arrange() {
    const { cell, columns } = this;
    let top = 0;
    return this.groups.flatMap(([title, bins]) => {
      top += title ? HEADING : 0;
      const heading = title ? [[`${title} · ${counted(bins.length, "bin")}`, top - 5]] : [];
      for (const [index, bin] of bins.entries()) {
        bin.left = cell * (index % columns);
        bin.top = top + cell * Math.floor(index / columns);
      }
      top += cell * Math.ceil(bins.length / columns);
      return heading;
    });
  }

  draw() {
    const width = byId("map-frame").clientWidth;
    if (width < CELL_MAX) return;
    const rows = (cell, bins) => Math.ceil(bins.length / Math.floor(width / cell));
    const cells = (cell) => this.groups.reduce((sum, [, bins]) => sum + cell * rows(cell, bins), 0);
    const height = (cell) => cells(cell) + (this.label ? HEADING * this.groups.length : 0);
    this.cell = CELL_MAX;
    while (this.cell > CELL_MIN && cells(this.cell) > HEIGHT) this.cell -= 1;
    this.columns = Math.floor(width / this.cell);

    const { canvas } = this;
    canvas.style.width = `${width}px`;
    canvas.style.height = `${height(this.cell)}px`;
    canvas.width = width * devicePixelRatio;
    canvas.height = height(this.cell) * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    const named = ["track", "load", "slots", "quiet", "bad", "text", "card"];
    const colors = Object.fromEntries(named.map((n) => [n, style.getPropertyValue(`--${n}`)]));
    Object.assign(pen, { font: "12px Inter, system-ui, sans-serif", fillStyle: colors.quiet });
    for (const [title, y] of this.arrange()) pen.fillText(title, 1, y);
    for (const bin of this.bins) this.drawBin(pen, colors, bin);

    const chosen = this.bins.find((bin) => bin.name === this.chosen);
    if (!chosen) return;
    const { x, y, size } = this.square(chosen);
    Object.assign(pen, { globalAlpha: 1, strokeStyle: colors.text, lineWidth: 2 });
    pen.strokeRect(x, y, size, size);
  }

  square({ left, top }) {
    const gap = Math.max(1, Math.round(this.cell / 8));
    return { x: left + Math.ceil(gap / 2), y: top + Math.ceil(gap / 2), size: this.cell - gap };
  }

  drawBin(pen, colors, bin) {
    const { x, y, size } = this.square(bin);
    const bar = (color, left, width, fraction) => {
      // Anything at all shows, however little.
      const height = fraction > 0 ? Math.max(1, size * fraction) : 0;
      pen.fillStyle = color;
      pen.fillRect(x + left, y + size - height, width, height);
    };
    pen.globalAlpha = !this.lit || this.lit.has(bin.name) ? 1 : 0.15;
    bar(bin.state === "failed" ? colors.bad : colors.track, 0, size, 1);
    const thin = bin.slots === null ? 0 : Math.round(size / 4);
    bar(bin.state === "cordoned" ? colors.quiet : colors.load, 0, size - thin, bin.load);
    bar(colors.slots, size - thin, thin, bin.slots);
    if (bin.state === "cordoned") bar(colors.quiet, 0, size, 0.15);
    if (this.cell >= CELL_NAMED) drawName(pen, colors, bin.name, x + 3, y + 3, size - 6);
  }

  under({ offsetX, offsetY }) {
    const covers = (start, at) => start <= at && at < start + this.cell;
    return this.bins.find((bin) => covers(bin.left, offsetX) && covers(bin.top, offsetY));
  }

  press(event) {
    const { columns } = this;
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (!step) return;
    event.preventDefault();
    tip();
    const from = this.bins.findIndex((bin) => bin.name === this.chosen);
    const bin = this.bins[from < 0 ? 0 : from + step];
    if (!bin) return;
    this.mark(bin.name, null);
    this.choose(bin.name);
  }
}

function drawName(pen, colors, name, x, y, widthMax) {
  pen.font = "11px Inter, system-ui, sans-serif";
  const width = (text) => pen.measureText(text).width + 8;
  const letters = [...name];
  let text = name;
  // Bins' names mostly differ at their ends.
  while (width(text) > widthMax && letters.shift()) text = `…${letters.join("")}`;
  pen.fillStyle = colors.card;
  pen.fillRect(x, y, width(text), 16);
  pen.fillStyle = colors.text;
  pen.fillText(text, x + 4, y + 12);
}

const describe = (bin) =>
  bin && [
    bin.name,
    `load ${percent(bin.load)}`,
    bin.slots !== null && `class slots ${percent(bin.slots)}`,
    bin.state !== "active" && bin.state,
  ];
