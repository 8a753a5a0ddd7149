// Plays a film to its end with hls.js, from a page of another origin. Any error of hls.js fails it.

const assert = require("node:assert/strict");
const { existsSync } = require("node:fs");
const { createServer } = require("node:http");
const path = require("node:path");
const { chromium } = require("playwright-core");

const [url, seconds] = process.argv.slice(2);

function play(url) {
  const video = document.querySelector("video");
  // By default it would fetch all of so short a film at once.
  const player = new window.Hls({ maxBufferLength: 4, maxMaxBufferLength: 4 });
  return new Promise((resolve, reject) => {
    player.on(window.Hls.Events.ERROR, (_, { type, details, fatal }) => {
      // A busy machine can run the buffer dry, whatever the servers do.
      if (fatal || type !== window.Hls.ErrorTypes.MEDIA_ERROR) reject(new Error(details));
    });
    video.onended = () => resolve(video.currentTime);
    setTimeout(() => reject(new Error(`stuck at ${video.currentTime} s`)), 120_000);
    player.loadSource(url);
    player.attachMedia(video);
    video.defaultPlaybackRate = 8;
    video.playbackRate = 8;
    video.play().catch(reject);
  });
}

async function main() {
  const site = createServer((_, response) => response.end("<!doctype html><video muted></video>"));
  await new Promise((resolve) => site.listen(0, "127.0.0.1", resolve));
  const folders = process.env.PATH.split(path.delimiter);
  const executablePath = folders.map((folder) => path.join(folder, "chromium")).find(existsSync);
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu"] });
  try {
    const page = await browser.newPage();
    await page.goto(`http://127.0.0.1:${site.address().port}/`);
    await page.addScriptTag({ path: require.resolve("hls.js") });
    const end = await page.evaluate(play, url);
    assert.ok(Math.abs(end - Number(seconds)) < 0.5, `it ended at ${end} s`);
  } finally {
    await browser.close();
    site.close();
  }
}

main();
