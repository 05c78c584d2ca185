// Opens a report in headless Chromium, exercises its player, and fails on any error or request.
// Usage: node check-report.cjs REPORT [FOLDER FOR SCREENSHOTS]
const assert = require("node:assert");
const { execFileSync } = require("node:child_process");
const { pathToFileURL } = require("node:url");
const { chromium } = require("playwright-core");

const [report, screenshotFolder] = process.argv.slice(2);

async function exercisePlayer(page, screenshot) {
  const readCanvas = () => page.$eval("#stage canvas", (canvas) => canvas.toDataURL());
  const assertRedraws = async (description, action) => {
    const before = await readCanvas();
    await action();
    // After two animation frames, the player has drawn the change.
    await page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
    assert.notEqual(await readCanvas(), before, `${description} changes nothing`);
  };
  const toggleLayer = (name) => assertRedraws(name, () => page.click(`[data-layer=${name}]`));

  await page.click("#play");
  await page.waitForFunction(() => document.getElementById("scrub").value > 0);
  await page.locator("#scrub").fill("0");
  await assertRedraws("scrubbing", async () => page.locator("#scrub").fill(await page.getAttribute("#scrub", "max")));

  await toggleLayer("skeleton");
  await screenshot("skeleton");
  for (const name of ["skeleton", "points", "wires"]) await toggleLayer(name);
  await screenshot("wires");
  for (const name of ["wires", "heat"]) await toggleLayer(name);

  const box = await page.locator("#stage").boundingBox();
  await assertRedraws("orbiting", async () => {
    await page.mouse.move(box.x + 200, box.y + 200);
    await page.mouse.down();
    await page.mouse.move(box.x + 440, box.y + 230);
    await page.mouse.up();
    await page.mouse.wheel(0, 900);
  });
  await screenshot("heat");
}

async function main() {
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  const browser = await chromium.launch({ executablePath });
  const page = await browser.newPage({ viewport: { width: 1280, height: 1000 } });

  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => {
    if (message.type() === "error") errors.push(message.text());
  });
  page.on("request", (request) => {
    if (!/^(file|data):/.test(request.url())) errors.push(`fetches ${request.url()}`);
  });

  const screenshot = async (name, fullPage = false) => {
    if (screenshotFolder) await page.screenshot({ path: `${screenshotFolder}/${name}.png`, fullPage });
  };

  try {
    await page.goto(pathToFileURL(report).href);
    assert.deepEqual(errors, []);
    await screenshot("top");
    await screenshot("page", true);
    assert.equal(await page.locator("#injected").count(), 0, "a name became markup");
    const hasPlayer = await page.locator("#play").count();
    if (hasPlayer) await exercisePlayer(page, screenshot);
    if (await page.locator(".still").count()) {
      await page.locator(".still").first().click();
      await screenshot("overlay");
    }
    assert.deepEqual(errors, []);
    console.log(`Chromium opens the report${hasPlayer ? " and plays it" : ""} with no error`);
  } finally {
    await browser.close();
  }
}

main();
