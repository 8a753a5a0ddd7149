// Building blocks. Text only ever enters the page as text nodes, so no name can become markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

/** Lets a caller write `condition && node`. */
const present = (children) => children.flat().filter((child) => child || child === 0);

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Changes only what differs, so that a refresh spares the focus, a selection and a click. */
export function show(parent, ...children) {
  const wanted = html("div", {}, ...children);
  patch(parent, [...wanted.childNodes]);
}

function patch(parent, wanted) {
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) patch(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
}

/** Sizes come as strings, since they may be too large for a JavaScript number. */
export const count = (value) => BigInt(value).toLocaleString("en");
export const counted = (value, one, many = `${one}s`) =>
  `${count(value)} ${Number(value) === 1 ? one : many}`;
export const share = (part, whole) => (Number(whole) > 0 ? Number(part) / Number(whole) : 0);
export const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`;

export const quiet = (...text) => html("p", { class: "quiet" }, ...text);

/** What is shown is kept in the address, so it can be shared and the back button works. */
export const place = () => new URLSearchParams(location.hash.slice(1));
export const address = (pool, wanted) => `#${new URLSearchParams({ pool, ...wanted })}`;

export const link = (pool, kind, name) =>
  html("a", { href: address(pool, { [kind]: name }) }, html("bdi", {}, name));

export function meter(color, fraction) {
  const bar = html("div", {});
  bar.style.width = percent(Math.min(fraction, 1));
  return html("div", { class: `meter ${color}` }, bar);
}

export const legend = (entries) =>
  entries.map(([color, text]) => html("span", { class: color }, text));

/** A heading that starts with # is that of a column of numbers. */
export function table(headings, rows) {
  const kind = (column) => (headings[column].startsWith("#") ? { class: "number" } : {});
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell, at) => html(tag, kind(at), cell)),
    );
  const head = row(
    "th",
    headings.map((heading) => heading.replace("#", "")),
  );
  return html(
    "table",
    {},
    head,
    rows.map((cells) => row("td", cells)),
  );
}

/** A row of buttons of which one is pressed, at first the first. */
export function offer(parent, choices, choose) {
  const buttons = Object.entries(choices).map(([label, value], index) => {
    const button = html("button", { type: "button", "aria-pressed": index === 0 }, label);
    button.addEventListener("click", () => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === button);
      choose(value);
    });
    return button;
  });
  parent.append(...buttons);
}

/** Shows lines of text beside the pointer, or with none hides them. */
export function tip(event, lines) {
  const box = byId("tip");
  box.hidden = !lines;
  if (!lines) return;
  box.textContent = present(lines).join("\n");
  box.style.left = "0";
  const beside = (at, size, end) => `${at + size + 24 > end ? at - size - 12 : at + 12}px`;
  box.style.left = beside(event.clientX, box.offsetWidth, innerWidth);
  box.style.top = beside(event.clientY, box.offsetHeight, innerHeight);
}
