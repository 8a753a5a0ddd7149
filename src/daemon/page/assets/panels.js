// Each function makes the contents of one panel from the daemon's data.

import { address, count, counted, html, link, meter, percent, quiet, share, table } from "./dom.js";

/** A class can have a copy in every bin, and a table of them all would help nobody. */
const ROWS_MAX = 200;

const heading = (name) => html("h3", {}, html("bdi", {}, name));
const sentence = (...parts) => parts.filter(Boolean).join(" · ");
const rest = (total, shown) => total > shown && quiet(`and ${count(total - shown)} more`);

export const poolList = (pools, current) =>
  pools.map(({ name, up, ratio }) =>
    html(
      "li",
      {},
      html(
        "a",
        { href: address(name), ...(name === current && { "aria-current": "page" }) },
        html("span", {}, name),
        up ? html("span", {}, ratio.toFixed(3)) : html("span", { class: "bad" }, "down"),
      ),
    ),
  );

export const about = (pool) =>
  sentence(
    `${pool.policy} policy`,
    `objective: ${pool.objective}`,
    `re-optimisation: ${pool.mode}`,
    `revision ${count(pool.revision)}`,
  );

export function figures(pool) {
  const figure = (name, value, below) =>
    html(
      "div",
      {},
      html("dt", {}, name),
      html("dd", { class: "figure" }, value),
      html("dd", {}, below),
    );
  const fullness = (name, color, fraction) =>
    figure(name, percent(fraction), meter(color, fraction));
  const hasCosts = pool.cost !== String(pool.bins_in_use);
  const basis = hasCosts
    ? `cost ${count(pool.cost)}, bound ${count(pool.bound_cost)}`
    : "bins over their lower bound";
  const items = figure(
    "Items",
    count(pool.items),
    quiet(counted(pool.classes, "class", "classes")),
  );
  const soon = pool.forecast !== null && `needed soon ${count(Math.ceil(pool.forecast))}`;
  const bound = sentence(`lower bound ${count(pool.bound_bins)}`, soon);
  const bins = figure("Bins in use", count(pool.bins_in_use), quiet(bound));
  const capacity = fullness("Capacity used", "load", pool.capacity_used);
  if (pool.objective === "loads") {
    return [
      figure("Class loads", count(pool.class_loads), quiet("since the start")),
      figure("Refusals", count(pool.refusals), quiet("for lack of room")),
      fullness("Found their class in place", "bound", share(pool.hits, pool.hits + pool.misses)),
      items,
      capacity,
    ];
  }
  return [
    figure("Competitive ratio", pool.ratio.toFixed(3), quiet(basis)),
    bins,
    items,
    capacity,
    pool.slots_used !== null && fullness("Class slots used", "slots", pool.slots_used),
  ];
}

export const troubles = ({ troubles: [short, unspread, stranded, draining] }) =>
  sentence(
    short > 0 && `${counted(short, "class", "classes")} short of required copies`,
    unspread > 0 && `${counted(unspread, "class", "classes")} with copies in one failure domain`,
    stranded > 0 && `${counted(stranded, "item")} in a bin that the rules forbid`,
    draining > 0 && `${counted(draining, "bin")} still draining`,
  );

export function shadows(pool) {
  if (pool.shadows.length === 0) return null;
  const rows = pool.shadows.map(({ policy, own, real, following, restarts }) => [
    policy,
    sentence(
      following ? "following" : "starting",
      restarts > 0 && `fell behind and started over ${counted(restarts, "time")}`,
    ),
    ...own.map((value, at) => `${count(value)} (${count(real[at])})`),
  ]);
  const note = "Other policies on the same items. This pool's own figures are in brackets.";
  return [
    html("div", { class: "bar" }, html("h2", {}, "Shadows"), quiet(note)),
    table(["Policy", "State", "#Bins in use", "#Class loads", "#Refusals"], rows),
  ];
}

export const ratioNote = ({ policy, guarantee }) => [
  "The optimum is unknown. The true ratio is at most the cost over a proved lower bound, and at " +
    "least the cost over the best packing found.",
  guarantee &&
    ` The guarantee of ${policy}, ${guarantee}, holds for arrivals only, not once items leave.`,
];

function gauge(color, name, used, limit) {
  const text = limit === null ? `${count(used)}, no limit` : `${count(used)} of ${count(limit)}`;
  const bar = limit !== null && meter(color, share(used, limit));
  return html("div", { class: "gauge" }, html("bdi", {}, name), html("span", {}, text), bar);
}

function copies(pool, kind, all) {
  const sorted = all.toSorted((one, other) => Number(other.load) - Number(one.load));
  const rows = sorted.slice(0, ROWS_MAX).map((copy) => {
    const note = copy.hold ?? (copy.items === 0 && "idle");
    const name = html("span", {}, link(pool, kind, copy[kind]), note && ` (${note})`);
    return [name, count(copy.items), count(copy.load)];
  });
  const headings = [kind === "bin" ? "Bin" : "Class", "#Items", "#Load"];
  return [rows.length > 0 && table(headings, rows), rest(all.length, rows.length)];
}

export function bin(pool, name, found) {
  if (!found) return [heading(name), quiet("There is no such bin now.")];
  const kind = found.bin_type === null ? "named bin" : `type ${found.bin_type}`;
  const state = found.draining ? "draining" : found.state;
  const labels = Object.entries(found.labels).map(([key, value]) => `${key}=${value}`);
  const cost = found.cost !== "1" && `cost ${count(found.cost)}`;
  return [
    heading(name),
    quiet(sentence(state, kind, cost, counted(found.items, "item"))),
    labels.length > 0 && quiet(sentence(...labels)),
    gauge("load", "Load", found.load, found.capacity),
    gauge("slots", "Class slots", found.slots_used, found.slots),
    ...found.resources.map(([resource, used, limit]) => gauge("bound", resource, used, limit)),
    ...copies(pool, "class", found.copies),
  ];
}

export function itemClass(pool, name, found) {
  if (!found) return [heading(name), quiet("There is no such class now.")];
  const items = found.copies.reduce((sum, copy) => sum + copy.items, 0);
  const lacks = found.missing > 0 && `lacks ${count(found.missing)}`;
  const held = counted(found.copies.length, "copy", "copies");
  return [
    heading(name),
    quiet(sentence("class", counted(items, "item"), held, lacks, found.unspread && "not spread")),
    ...copies(pool, "bin", found.copies),
  ];
}

export function matches(pool, text, { item, classes, bins }) {
  if (!item && classes.total + bins.total === 0) {
    return [heading(text), quiet("No item has this id, and no class or bin has it in its name.")];
  }
  const list = (title, kind, { names, total }) => [
    total > 0 &&
      table(
        [title],
        names.map((name) => [link(pool, kind, name)]),
      ),
    rest(total, names.length),
  ];
  const facts = item && [
    ["Bin", link(pool, "bin", item.bin)],
    item.moving_to && ["Moving to", link(pool, "bin", item.moving_to)],
    item.class && ["Class", link(pool, "class", item.class)],
    ["Size", count(item.size)],
  ];
  return [
    heading(text),
    item && table(["Item", ""], facts.filter(Boolean)),
    ...list("Classes", "class", classes),
    ...list("Bins", "bin", bins),
  ];
}

export const hint = () => [quiet("Choose a bin on the map to see its classes, or search above.")];

export function plan(pool, { plan, no_plan_reason }) {
  if (!plan) {
    return [
      html("h2", {}, "Plan"),
      quiet(no_plan_reason ? `None: ${no_plan_reason}.` : "None yet."),
    ];
  }
  const rows = plan.moves.map((move) => [
    link(pool, "search", move.id),
    move.class && link(pool, "class", move.class),
    count(move.size),
    link(pool, "bin", move.from),
    link(pool, "bin", move.to),
    move.state,
  ]);
  const summary = sentence(
    `${plan.kind}, ${plan.state}`,
    `${plan.bins_freed < 0 ? "takes" : "frees"} ${counted(Math.abs(plan.bins_freed), "bin")}`,
    counted(plan.class_loads, "class load"),
    `${count(plan.done)} of ${counted(plan.total, "move")} made`,
    plan.dropped > 0 && `${count(plan.dropped)} dropped`,
  );
  return [
    html("div", { class: "bar" }, html("h2", {}, `Plan ${plan.id}`), quiet(summary)),
    plan.state === "running" && meter("bound", share(plan.done + plan.dropped, plan.total)),
    rows.length > 0 && table(["Item", "Class", "#Size", "From", "To", "State"], rows),
    rest(plan.total, rows.length),
  ];
}
