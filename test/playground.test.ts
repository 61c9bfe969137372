import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { describe, expect, onTestFinished, test } from "vitest";
import { launchBrowser } from "./support/browser.ts";
import { connect } from "./support/client.ts";
import { Mailbox } from "./support/mailbox.ts";
import { has } from "./support/programs.ts";

/** Runs what `npm start -- mode` runs. `nextUrl` gives each address that it prints. */
function startPlayground(mode, port = 0) {
  const child = spawn(process.execPath, ["--import", "tsx", "playground/start.ts", mode], {
    env: { ...process.env, PORT: String(port) },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const urls = new Mailbox<string>();
  createInterface(child.stdout).on(
    "line",
    (line) => line.startsWith("Chat") && urls.put(line.split(" ").at(-1)),
  );
  const exited = once(child, "close");
  const stop = async () => void (child.kill(), await exited);
  onTestFinished(stop);
  return { nextUrl: urls.next, stop };
}

const modes = [
  "node",
  "uws",
  "bun",
  "deno",
  "cloudflare",
  "proxy",
  ...(has("redis-server") ? ["redis"] : []),
];

test.each(modes)("npm start -- %s serves the page, and two clients chat", async (mode) => {
  const playground = startPlayground(mode);
  const first = await playground.nextUrl();
  const second = mode === "redis" ? await playground.nextUrl() : first;
  expect(await (await fetch(first)).text()).toContain("<title>anyws chat</title>");
  const a = await connect(`${first}ws?name=a&room=r`);
  await a.next();
  const b = await connect(`${second}ws?name=b&room=r`);
  expect((await a.json()).data.text).toBe("b joined");
  b.send('{"name":"say","data":{"text":"hi"}}');
  expect((await a.json()).data).toEqual({ name: "b", text: "hi", isOwn: false });
  await b.close();
  expect((await a.json()).data.text).toBe("b left");
});

describe.runIf(has("chromium"))("in Chromium", () => {
  const status = (page, name) => page.locator(`output[data-status="${name}"]`).waitFor();
  async function say(from, to, text) {
    await from.getByLabel("Message", { exact: true }).fill(text);
    await from.keyboard.press("Enter");
    await to.locator("li.other", { hasText: text }).waitFor();
  }

  test(
    "two pages chat, recover from a restart, and chat over SSE",
    { timeout: 90_000 },
    async () => {
      const browser = await launchBrowser();
      let playground = startPlayground("node");
      const url = await playground.nextUrl();
      const pages = [await browser.newPage(), await browser.newPage()];
      const [a, b] = pages;
      for (const [index, page] of pages.entries()) {
        await page.goto(`${url}?name=guest-${index + 1}`);
        await status(page, "open");
      }
      await say(a, b, "Same hooks on every runtime?");
      await say(b, a, "Yes. And <b>text</b> stays text.");
      if (process.env.SCREENSHOT) await a.screenshot({ path: process.env.SCREENSHOT });

      for (const transport of ["ws", "sse"]) {
        await playground.stop();
        for (const page of pages) await status(page, "reconnecting");
        playground = startPlayground("node", new URL(url).port);
        for (const page of pages) await status(page, "open");
        await say(a, b, `back over ${transport}`);
        if (transport === "sse") break;
        for (const page of pages) {
          const stream = page.waitForRequest(/\/sse\?/);
          await page.getByLabel("Transport").selectOption("sse");
          await stream;
          await status(page, "open");
        }
        await say(b, a, "now over SSE");
      }

      const plain = a.evaluate(
        () =>
          new Promise(
            (resolve) =>
              (new EventSource("/sse?name=reader").onmessage = ({ data }) => resolve(data)),
          ),
      );
      expect(JSON.parse(await plain).data.text).toBe("You are in lobby as reader");
    },
  );

  test("coming back online retries at once", async () => {
    const browser = await launchBrowser();
    const playground = startPlayground("node");
    const url = await playground.nextUrl();
    const page = await browser.newPage();
    await page.clock.install();
    await page.goto(url);
    await status(page, "open");
    // With the page's timers stopped, only the event can start the retry.
    await page.clock.pauseAt(Date.now() + 5000);
    await playground.stop();
    await status(page, "reconnecting");
    await startPlayground("node", new URL(url).port).nextUrl();
    await browser.setOffline(true);
    await browser.setOffline(false);
    await status(page, "open");
    expect(await page.locator("output").textContent()).toBe("Connected");
  });
});
