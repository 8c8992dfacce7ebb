import { mkdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { describeNeeding, findProgram } from "./needs.ts";

const require = createRequire(import.meta.url);
// The headless shell is the same engine without the browser's own interface, and takes far less CPU.
const executablePath = findProgram("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome");
export const describeWithBrowser = describeNeeding("Chromium", executablePath);

export const phone = { viewport: { width: 360, height: 740 } };

const featuresOff = [
  // Each new window would spend over a second of CPU preparing its address bar.
  ...["WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "WebUIOmniboxFullPopup"],
  // This list replaces Playwright's, so it repeats those that call out or upset automation.
  ...[
    "AimEnabled",
    "LensOverlay",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PreconnectToSearch",
  ],
  ...["AvoidUnnecessaryBeforeUnloadCheckSync", "DestroyProfileOnBrowserClose", "HttpsUpgrades", "PaintHolding"],
  ...["AvoidCorsURLLoaderRestartOnRedirect", "HttpsFirstBalancedModeAutoEnable", "ThirdPartyStoragePartitioning"],
];

const args = [
  `--disable-features=${featuresOff.join()}`,
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
];

/**
 * One Chromium for the enclosing suite. Pages are emptied after each test, which fails if any of them logged an error,
 * broke its content security policy, opened an alert or asked anything of an origin that it was not given.
 */
export function useBrowser() {
  let chromium = null;
  // A new window costs far more than a navigation, so a later test gets an emptied one that has the same options.
  const [busy, idle] = [[], []];
  const problems = [];
  beforeAll(async () => {
    chromium = await require("playwright-core").chromium.launch({ executablePath, args });
  });
  afterEach(async () => {
    const found = problems.splice(0);
    await Promise.all(busy.splice(0).map(release));
    problems.length = 0;
    expect(found).toEqual([]);
  });
  afterAll(() => chromium?.close());

  async function release(tab) {
    const { page, allowed } = tab;
    // Storage can only be cleared from its own origin.
    if (page.isClosed() || new URL(page.url()).origin !== allowed[0]) return page.context().close();
    await page.removeAllListeners("response", { behavior: "ignoreErrors" });
    await page.unrouteAll();
    await page.evaluate("localStorage.clear(); sessionStorage.clear()");
    await page.goto("about:blank");
    await page.context().clearCookies();
    idle.push(tab);
  }

  async function newTab(options) {
    const context = await chromium.newContext({ locale: "en-GB", reducedMotion: "reduce", ...options });
    const tab = { kind: JSON.stringify(options), allowed: [], page: null };
    context.setDefaultTimeout(20_000);
    context.on("request", (request) => {
      if (!tab.allowed.includes(new URL(request.url()).origin)) problems.push(`a request to ${request.url()}`);
    });
    // Chromium logs violations of the policy here. It also logs every refused call, which is the page's to handle.
    context.on("console", (message) => {
      const isRefusal = message.text().startsWith("Failed to load resource");
      if (message.type() === "error" && (!isRefusal || message.location().url.includes("/assets/")))
        problems.push(message.text());
    });
    context.on("weberror", (error) => problems.push(String(error.error())));
    context.on("dialog", (dialog) => {
      // A page may ask before it is left. A test that wants to answer listens on the page.
      if (dialog.type() === "beforeunload") return dialog.page().listenerCount("dialog") || dialog.accept();
      problems.push(`an alert: ${dialog.message()}`);
      return dialog.dismiss();
    });
    tab.page = await context.newPage();
    return tab;
  }

  return {
    /** A page at `url`, with cookies of its own. `origins` are others that it may reach; the rest goes to Playwright. */
    async open(url, { origins = [], ...options } = {}) {
      const spare = idle.findIndex(({ kind }) => kind === JSON.stringify(options));
      const tab = spare < 0 ? await newTab(options) : idle.splice(spare, 1)[0];
      tab.allowed = [url, ...origins].map((address) => new URL(address).origin);
      busy.push(tab);
      await tab.page.goto(url);
      return tab.page;
    },
    /** Takes the problems so far, for a test that causes some on purpose. */
    takeProblems: () => problems.splice(0),
  };
}

/** Fails on a serious or critical axe finding, or if the page scrolls sideways. With SCREENSHOTS=dir, saves `name`.png. */
export async function expectAccessible(page, name = undefined) {
  if (name && process.env.SCREENSHOTS) {
    mkdirSync(process.env.SCREENSHOTS, { recursive: true });
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
  }
  if (!(await page.evaluate("'axe' in window")))
    await page.evaluate(`${readFileSync(require.resolve("axe-core/axe.min.js"), "utf8")};0`);
  // A rule's own impact overrides that of its checks, so the lesser rules could find nothing that counts here.
  const lesserOff = `Object.fromEntries(axe._audit.rules
    .filter(({ impact }) => impact === "minor" || impact === "moderate").map(({ id }) => [id, { enabled: false }]))`;
  const findings =
    await page.evaluate(`axe.run({ resultTypes: ["violations"], preload: false, rules: ${lesserOff} }).then(({ violations }) =>
    violations.filter(({ impact }) => impact === "serious" || impact === "critical")
      .flatMap(({ id, nodes }) => nodes.map(({ html }) => id + ": " + html)))`);
  expect([...findings]).toEqual([]);
  expect(await page.evaluate("document.documentElement.scrollWidth - innerWidth")).toBeLessThanOrEqual(0);
}

/** Presses Tab until `target` has the focus, and then `key`. */
export async function tabTo(page, target, key = "Enter") {
  await target.waitFor();
  const hasFocus = (element) => element === document.activeElement;
  // Finding by role or label is slow, so it is done again only if the element has been replaced.
  const found = await target.elementHandle();
  for (let presses = 0; presses < 80; presses++) {
    const known = await found.evaluate((element) => (element.isConnected ? element === document.activeElement : null));
    if (known ?? (await target.evaluate(hasFocus))) return page.keyboard.press(key);
    await page.keyboard.press("Tab");
  }
  throw new Error(`the keyboard never reaches ${target}`);
}
