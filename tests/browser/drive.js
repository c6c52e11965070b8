// The browser behind Reel::Browser. Each line of input is a call on a Playwright page, as
// ["keyboard.press", "Tab"]. Each line of output has its result, and the errors logged meanwhile.
import { createInterface } from "node:readline";
import { launchChromium } from "./chromium.js";

const browser = await launchChromium();
const page = await browser.newPage({ viewport: { width: 1000, height: 600 } });
const errors = [];

page.setDefaultTimeout(60_000);
page.on("pageerror", (error) => errors.push(String(error)));
page.on("console", (message) => {
  if (message.type() === "error") errors.push(`${message.text()} ${message.location().url}`);
});

async function perform(path, ...values) {
  const names = path.split(".");
  const method = names.pop();
  const result = await names.reduce((object, name) => object[name], page)[method](...values);

  // Only what the page itself gives is sure to be plain data.
  return method === "evaluate" ? result : null;
}

for await (const line of createInterface({ input: process.stdin })) {
  const outcome = await perform(...JSON.parse(line)).then(
    (result) => ({ result }),
    (failure) => ({ failure: String(failure) }),
  );
  console.log(JSON.stringify({ ...outcome, errors: errors.splice(0) }));
}
await browser.close();
