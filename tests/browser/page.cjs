// Uses the page of the daemon that tests/cli/page.rs has filled. With PACKD_SCREENSHOTS set to a
// folder, it also leaves pictures there.

const assert = require("node:assert/strict");
const { existsSync } = require("node:fs");
const path = require("node:path");
const { chromium } = require("playwright-core");

const address = process.argv[2];
const SCRIPT_ID = "<script>alert(1)</script>";
const IMAGE_CLASS = "<img/src=x/onerror=alert(2)>";

const shows = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
const paint = (page) => page.locator("#map").evaluate((canvas) => canvas.toDataURL());

async function screenshot(page, name) {
  const folder = process.env.PACKD_SCREENSHOTS;
  if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`), fullPage: true });
}

async function tenThousandBins(page) {
  await shows(page, "#map-title", "Map of 10,000 bins");
  await shows(page, "#figures", "19,000");
  await shows(page, "#ratio-note", "arrivals only");
  assert.match(await page.locator("#ratio-chart path").first().getAttribute("d"), /^M[\d.]+ \d/);
  const { width, height } = await page.locator("#map").boundingBox();
  assert.ok(height < 720 && width * height > 10_000 * 36, `the map is ${width} by ${height}`);

  await page.locator("#map").click({ position: { x: 3, y: 3 } });
  await shows(page, "#detail h3", /^bin-1$/);
  await shows(page, "#detail table", "title-0");
  await shows(page, "#tip", "class slots");
  await page.keyboard.press("ArrowRight");
  await shows(page, "#detail h3", /^bin-2$/);
  await screenshot(page, "large-light");

  const plain = await paint(page);
  await page.locator("#detail a", { hasText: "title-1" }).click();
  await shows(page, "#detail", "20 items · 20 copies");
  assert.notEqual(await paint(page), plain, "the class's bins are not marked");

  await page.locator("#text").fill("large-9999");
  await shows(page, "#detail table", "bin-10000");
  await page.locator("#text").fill("TITLE-49");
  await shows(page, "#detail table", "title-499");
  await page.locator("#orders button", { hasText: "Load" }).click();

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const [light, lightMap] = [await background(), await paint(page)];
  await page.emulateMedia({ colorScheme: "dark" });
  await page.waitForResponse(/data\/bins/);
  assert.ok((await background()) !== light && (await paint(page)) !== lightMap);
  await screenshot(page, "large-dark");
}

async function namesStayText(page) {
  await page.locator("nav a", { hasText: "fleet" }).click();
  await shows(page, "#plan", "repack, proposed · frees 1 bin");
  await shows(page, "#plan table", IMAGE_CLASS);
  await page.locator("#text").fill(SCRIPT_ID);
  await page.locator("#detail a", { hasText: "<b>disk" }).click();
  await shows(page, "#detail", "<i>storage");
  await shows(page, "#detail table", IMAGE_CLASS);
  assert.equal(await page.locator("main :is(script, img, b, i, u)").count(), 0);
  await screenshot(page, "fleet");

  await page.goto(`${address}#pool=fleet&bin=huge`);
  await shows(page, "#detail", "0 of 9,007,199,254,740,993");
}

async function oddCases(page) {
  await page.setViewportSize({ width: 390, height: 800 });
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  await screenshot(page, "narrow");
  await page.locator("nav a", { hasText: "empty" }).click();
  await shows(page, "#map-note", "Bins appear here");
}

async function failures(page) {
  assert.equal(await page.locator("nav a").count(), 3);
  await page.goto(`${address}#pool=secret`);
  await shows(page, "#notice", 'is not for pool "secret"');
  await page.context().setOffline(true);
  await page.locator("nav a", { hasText: "fleet" }).click();
  await shows(page, "#notice", "does not answer");
  await page.context().setOffline(false);
  await shows(page, "h1", "fleet");
  await page.locator("#notice").waitFor({ state: "hidden" });
}

async function main() {
  const folders = process.env.PATH.split(path.delimiter);
  const executablePath = folders.map((folder) => path.join(folder, "chromium")).find(existsSync);
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-gpu", "--disable-quic"],
  });
  try {
    const httpCredentials = { username: "anyone", password: "the-token-of-the-browser" };
    const page = await browser.newPage({ httpCredentials, viewport: { width: 1440, height: 900 } });
    page.setDefaultTimeout(60_000);
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => faults.push(message.text()));
    page.on("dialog", (dialog) => faults.push(dialog.message()));
    page.on("request", (sent) => sent.url().startsWith(address) || faults.push(sent.url()));
    await page.goto(address);
    for (const part of [tenThousandBins, namesStayText, oddCases]) {
      await part(page).finally(() => assert.deepEqual(faults, []));
    }
    await failures(page);
  } finally {
    await browser.close();
  }
}

main();
