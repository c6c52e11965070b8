// Takes a picture of each page of a running console, wide and narrow.
//
//     node screenshots.js ADDRESS FOLDER
import { launchChromium } from "./chromium.js";

const SCREENS = { wide: { width: 1280, height: 720 }, narrow: { width: 375, height: 700 } };

const [address, folder] = process.argv.slice(2);
const browser = await launchChromium();

try {
  const page = await browser.newPage();

  await page.goto(address);
  await page.waitForSelector("body[data-state=live]");
  for (const tab of await page.locator("nav a").all()) {
    const name = (await tab.textContent()).toLowerCase();

    await tab.click();
    await page.waitForSelector(`nav a[aria-current]:has-text("${name}")`);
    await page.mouse.move(0, 0);
    await page.waitForSelector("#player-status:has-text('Tuning')", { state: "detached" });

    // The player's controls fade.
    if (name === "now") await page.waitForTimeout(4000);
    for (const [screen, size] of Object.entries(SCREENS)) {
      await page.setViewportSize(size);
      await page.screenshot({ path: `${folder}/${name}-${screen}.png`, fullPage: true });
    }
  }
} finally {
  await browser.close();
}
