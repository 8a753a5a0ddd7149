// Keeps the page in step with the daemon and with the address.

import { address, byId, html, offer, place, show } from "./dom.js";
import { BinMap } from "./map.js";
import * as panels from "./panels.js";
import { showTrends } from "./trends.js";

const REFRESH_MS = 2000;
const TIMEOUT_MS = 20_000;
const TYPING_MS = 200;

const state = { pool: null, span: 0, turn: 0, timer: null, typing: null, mapped: null };

const map = new BinMap((bin) => {
  location.hash = address(state.pool, { bin });
});

async function get(what, query) {
  const url = new URL(`page/data/${what}?${new URLSearchParams(query)}`, location.href);
  // A fetch refuses an address that holds a password; the browser sends it by itself.
  url.username = url.password = "";
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("The daemon does not answer. Trying again.");
  });
  if (!response.ok) throw new Error((await response.text()) || response.statusText);
  return response.json();
}

/** The inspector's contents, the bin to ring on the map, and the bins to leave lit. */
async function inspect(pool, wanted) {
  const [bin, name, text] = ["bin", "class", "search"].map((key) => wanted.get(key));
  if (bin) return [panels.bin(pool, bin, await get("bin", { pool, name: bin })), bin, null];
  if (name) {
    const found = await get("class", { pool, name });
    const lit = found && new Set(found.copies.map((copy) => copy.bin));
    return [panels.itemClass(pool, name, found), null, lit];
  }
  if (!text) return [panels.hint(), null, null];
  const found = await get("search", { pool, name: text });
  const home = found.item?.bin;
  return [panels.matches(pool, text, found), home, home && new Set([home])];
}

function showSummary(summary) {
  document.title = `${summary.name} · packd`;
  show(byId("name"), summary.name);
  show(byId("about"), panels.about(summary));
  show(byId("figures"), panels.figures(summary));
  show(byId("ratio-note"), panels.ratioNote(summary));
  const optional = { troubles: panels.troubles(summary), shadows: panels.shadows(summary) };
  for (const [name, contents] of Object.entries(optional)) {
    show(byId(name), contents);
    byId(name).hidden = !contents;
  }
  byId("pool").hidden = false;
  showTrends(summary);
}

function showGroups(keys) {
  const option = (value, text) => html("option", { value }, text);
  const options = keys.map((key) => option(key, `Group by ${key}`));
  show(byId("groups"), option("", "No groups"), options);
  byId("groups").hidden = keys.length === 0;
}

/** `isCurrent` turns false once a later refresh has begun, whose data must not be overwritten. */
async function load(isCurrent) {
  const wanted = place();
  const { pools, version } = await get("pools");
  if (!isCurrent()) return;
  const usual = pools.find(({ name }) => name === "default") ?? pools[0];
  const pool = wanted.get("pool") ?? usual?.name;
  show(byId("pools"), panels.poolList(pools, pool));
  show(byId("version"), `version ${version}`);
  if (pool !== state.pool) byId("pool").hidden = true;
  state.pool = pool;
  if (pool === undefined)
    throw new Error("There is no pool to show. `packd pool create` makes one.");

  const group = byId("groups").value;
  const [summary, bins, [detail, chosen, lit]] = await Promise.all([
    get("pool", { pool, span: state.span }),
    get("bins", { pool, name: group }),
    inspect(pool, wanted),
  ]);
  if (!isCurrent()) return;
  showSummary(summary);
  show(byId("plan"), panels.plan(pool, summary));
  show(byId("detail"), detail);
  showGroups(bins.keys);
  const mapped = `${pool} ${bins.revision} ${group}`;
  if (mapped !== state.mapped) map.set(bins, bins.keys.includes(group) && group);
  state.mapped = mapped;
  map.mark(chosen, lit);
}

async function refresh() {
  clearTimeout(state.timer);
  if (document.hidden) return;
  const turn = ++state.turn;
  const failure = await load(() => turn === state.turn).catch((error) => error);
  if (turn !== state.turn) return;
  show(byId("notice"), failure?.message);
  byId("notice").hidden = !failure;
  byId("pool").classList.toggle("stale", Boolean(failure));
  state.timer = setTimeout(refresh, REFRESH_MS);
}

function search() {
  clearTimeout(state.typing);
  const text = byId("text").value;
  // One entry in the history for a search, not one for each letter.
  const record = place().has("search") ? history.replaceState : history.pushState;
  record.call(history, null, "", address(state.pool, text && { search: text }));
  refresh();
}

function follow() {
  byId("text").value = place().get("search") ?? "";
  refresh();
}

offer(byId("spans"), { "5 min": 0, "1 hour": 1, "1 day": 2 }, (span) => {
  state.span = span;
  refresh();
});
byId("groups").addEventListener("change", refresh);
byId("text").addEventListener("input", () => {
  clearTimeout(state.typing);
  state.typing = setTimeout(search, TYPING_MS);
});
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  search();
});
addEventListener("hashchange", follow);
document.addEventListener("visibilitychange", refresh);
follow();
