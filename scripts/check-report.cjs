// Opens a report in headless Chromium, works its player, and fails on any error or request.
// Usage: node check-report.cjs REPORT [FOLDER FOR SCREENSHOTS]
const assert = require("node:assert");
const { execFileSync } = require("node:child_process");
const { pathToFileURL } = require("node:url");
const { chromium } = require("playwright-core");

const [report, pictures] = process.argv.slice(2);

async function workThePlayer(page, shoot) {
  const view = () => page.$eval("#stage canvas", (canvas) => canvas.toDataURL());
  const changes = async (what, act) => {
    const before = await view();
    await act();
    await page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
    assert.notEqual(await view(), before, `${what} changes nothing`);
  };
  const layer = (name) => changes(name, () => page.click(`[data-layer=${name}]`));
  await page.click("#play");
  await page.waitForFunction(() => document.getElementById("scrub").value > 0);
  await page.locator("#scrub").fill("0");
  await changes("scrubbing", async () => page.locator("#scrub").fill(await page.getAttribute("#scrub", "max")));
  await layer("skeleton");
  await shoot("skeleton");
  for (const name of ["skeleton", "points", "wires"]) await layer(name);
  await shoot("wires");
  for (const name of ["wires", "heat"]) await layer(name);
  const box = await page.locator("#stage").boundingBox();
  await changes("orbiting", async () => {
    await page.mouse.move(box.x + 200, box.y + 200);
    await page.mouse.down();
    await page.mouse.move(box.x + 440, box.y + 230);
    await page.mouse.up();
    await page.mouse.wheel(0, 900);
  });
  await shoot("heat");
}

(async () => {
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  const browser = await chromium.launch({ executablePath });
  const page = await browser.newPage({ viewport: { width: 1280, height: 1000 } });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("request", (request) => /^(file|data):/.test(request.url()) || faults.push(`fetches ${request.url()}`));
  const shoot = (name, fullPage = false) => pictures && page.screenshot({ path: `${pictures}/${name}.png`, fullPage });
  try {
    await page.goto(pathToFileURL(report).href);
    assert.deepEqual(faults, []);
    await shoot("top");
    await shoot("page", true);
    assert.equal(await page.locator("#injected").count(), 0, "a name became markup");
    const hasPlayer = await page.locator("#play").count();
    if (hasPlayer) await workThePlayer(page, shoot);
    if (await page.locator(".still").count()) {
      await page.locator(".still").first().click();
      await shoot("overlay");
    }
    assert.deepEqual(faults, []);
    console.log(`Chromium opens the report${hasPlayer ? " and plays it" : ""} with no error`);
  } finally {
    await browser.close();
  }
})();
