// The charts over time. A pool that saves class loads shows those in place of its ratio.

import { Chart } from "./chart.js";
import { byId, count } from "./dom.js";

const SHADOW_COLORS = ["slots", "cordoned", "shadow"];
/** A rate is taken over this many points, so that single loads do not make spikes. */
const RATE_POINTS = 10;

const whole = (value) => count(Math.round(value));
const ratio = new Chart(byId("ratio-chart"), {
  format: (value) => value.toFixed(3),
  stepMin: 0.005,
  floor: 1,
});
const bins = new Chart(byId("bins-chart"), { format: whole, stepMin: 1 });
const loads = new Chart(byId("loads-chart"), { format: whole, stepMin: 1, floor: 0 });

/** Adds each shadow's bins to the points, and turns the counts into rates. */
function derive(trend) {
  return trend.map((point, index) => {
    const earlier = trend[Math.max(index - RATE_POINTS, 0)];
    const rate = (of) => {
      const [now, before, seconds] = [of(point), of(earlier), earlier.age - point.age];
      return now >= before && seconds > 0 ? (60 * (now - before)) / seconds : null;
    };
    const ofShadows = point.shadows.flatMap((shadow, at) => [
      [`bins${at}`, shadow?.[0] ?? null],
      [`loads${at}`, rate((one) => one.shadows[at]?.[1])],
    ]);
    const rates = { loads: rate((one) => one.loads), refusals: rate((one) => one.refusals) };
    return { ...point, ...rates, ...Object.fromEntries(ofShadows) };
  });
}

export function showTrends({ trend, objective, shadows }) {
  const savesLoads = objective === "loads";
  byId("loads-trend").hidden = !savesLoads;
  byId("ratio-trend").hidden = byId("ratio-note").hidden = savesLoads;
  const points = derive(trend);
  const rivals = (key) => shadows.map(({ policy }, at) => [key + at, SHADOW_COLORS[at], policy]);
  const line = (...parts) => parts;
  ratio.set([line("ratio", "load", "at most"), line("ratio_floor", "bound", "at least")], points);
  const own = [line("bins", "load", "in use"), line("bound", "bound", "lower bound")];
  bins.set([...own, ...rivals("bins")], points);
  const costs = [line("loads", "load", "class loads"), line("refusals", "failed", "refusals")];
  loads.set([...costs, ...rivals("loads")], points);
}
