// Drives the history viewer in Chromium, through `typeorm-versioned serve`. Needs `npm run build` first.
// Usage: node scripts/check-viewer.mjs [folder for screenshots]. CHROMIUM names a browser that is not on the PATH.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

const screenshots = process.argv[2];
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const onPath = (name) =>
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
const executablePath =
  process.env.CHROMIUM ?? onPath("chromium") ?? onPath("chromium-browser") ?? onPath("google-chrome");
assert(executablePath, "Install Chromium, or set CHROMIUM to its path.");

const SCREENS = {
  light: { colorScheme: "light", viewport: { width: 1100, height: 800 } },
  dark: { colorScheme: "dark", viewport: { width: 1100, height: 800 } },
  phone: { colorScheme: "light", viewport: { width: 360, height: 740 }, hasTouch: true },
};

const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
const serve = ["-d", here("viewer-sample.cjs"), "serve", "--writable", "--actor", "user-1", "--json"];
const server = spawn(process.execPath, [here("../dist/src/integrations/cli/main.js"), ...serve], {
  stdio: ["ignore", "pipe", "inherit"],
});
const exited = once(server, "exit");
try {
  const [line] = await Promise.race([
    once(createInterface(server.stdout), "line"),
    exited.then(() => assert.fail("serve ended")),
  ]);
  const { url } = JSON.parse(line);
  for (const screen of Object.keys(SCREENS)) await withPage(url, screen, (page) => tour(page, screen));
  await withPage(url, "light", writeByKeyboard);
} finally {
  await browser.close();
  server.kill("SIGINT");
}
assert.deepEqual(await exited, [0, null]);
console.log("The viewer works in Chromium: light, dark, on a phone and by keyboard.");

async function withPage(url, screen, use) {
  const page = await browser.newPage({ ...SCREENS[screen], locale: "en-GB" });
  const faults = [];
  // A breach of the content security policy shows up as an error in the console.
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("dialog", (dialog) => faults.push(`Stored text ran as a script: ${dialog.message()}`));
  page.on(
    "request",
    (request) =>
      request.isNavigationRequest() || request.url().startsWith("data:") || faults.push(`Loaded ${request.url()}`),
  );
  await page.goto(url);
  assert(!page.url().includes("token"), "The token stays in the address bar.");
  await use(page);
  assert.deepEqual(faults, []);
  await page.close();
}

async function tour(page, screen) {
  const click = async (role, name) => {
    await Promise.all([page.waitForEvent("load"), page.getByRole(role, { name }).first().click()]);
  };
  async function look(name, text) {
    await page.locator("main").getByText(text).first().waitFor();
    const { overflow, background } = await page.locator("body").evaluate((body) => ({
      overflow: body.scrollWidth - body.clientWidth,
      background: body.ownerDocument.defaultView.getComputedStyle(body).backgroundColor,
    }));
    assert.equal(overflow, 0, `${name} scrolls sideways (${screen})`);
    assert.equal(background, screen === "dark" ? "rgb(12, 15, 20)" : "rgb(246, 247, 249)");
    if (screenshots) await page.screenshot({ path: join(screenshots, `${name}-${screen}.png`), fullPage: true });
  }

  await look("changesets", "<script>alert(1)</script>");
  await page.getByLabel("Actor").fill("importer");
  await click("button", "Filter");
  assert.equal(await page.locator("main ol > li").count(), 1);
  await click("link", "Import the spring prices");
  await look("changeset", "Product 2");
  await click("link", "Undo…");
  await look("undo", "Overwrite the later changes");

  await page.getByLabel("Entity of the record").selectOption("Article");
  await page.getByLabel("Key of the record").fill("1");
  await click("button", "Open");
  await look("timeline", "Which grinder?");
  await click("link", "Versions");
  await look("versions", "4 versions");
  await page.getByLabel("Compare from version 1").check();
  await click("button", "Compare selected");
  await look("compare", "Version 1");
  const row = page.locator("tr:has(.tv-diff-removed):has(.tv-diff-added)").first();
  const [before, after] = [
    await row.locator(".tv-diff-removed").boundingBox(),
    await row.locator(".tv-diff-added").boundingBox(),
  ];
  assert(before.y === after.y && before.x + before.width <= after.x + 1, "The versions are not side by side.");
  await page.getByLabel("Layout").selectOption("Inline");
  await click("button", "Compare");
  await look("inline", "Version 1");
  await click("link", "Blame");
  await look("blame", "Title");
  await click("link", /Version\s2/);
  await look("version", "State");
  await click("link", "Revert to version 2…");
  await look("revert", "No version is lost");

  await click("link", "Recycle bin");
  await click("link", "Product");
  await look("deleted", "Mug");
  await click("link", "Restore");
  await look("restore", "comes back");
}

async function writeByKeyboard(page) {
  async function tabTo(role, name) {
    const target = page.getByRole(role, { name }).first();
    for (let presses = 0; !(await target.evaluate((element) => element.matches(":focus-visible"))); presses++) {
      assert(presses < 100, `The keyboard does not reach ${name}.`);
      await page.keyboard.press("Tab");
    }
  }
  const enter = () => Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
  async function follow(role, name) {
    await tabTo(role, name);
    await enter();
  }

  await follow("link", "Article 1");
  await follow("link", "Versions");
  await follow("link", "Revert to version 1…");
  await tabTo("textbox", "Comment");
  await page.keyboard.type("Back to the draft");
  await enter();
  assert.match(
    await page.locator(".timeline > li").first().innerText(),
    /Version 5\s+revert\s+user-1[^]*Back to the draft/,
  );

  await follow("link", "Changeset");
  await follow("link", "Undo…");
  await follow("button", "Undo");
  assert.match(await page.locator("main").innerText(), /^Undone[^]*user-1[^]*published/);

  await follow("link", "Recycle bin");
  await follow("link", "Product");
  await follow("link", "Restore");
  await follow("button", "Restore");
  assert.match(await page.locator("main").innerText(), /^Restored[^]*Mug/);
}
