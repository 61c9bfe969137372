import { chromium } from "playwright-core";
import { onTestFinished } from "vitest";
import { findProgram } from "../../harness/brokers.ts";

export async function launchBrowser() {
  const args = ["--disable-background-networking", "--disable-component-update", "--disable-quic"];
  const browser = await chromium.launch({ executablePath: findProgram("chromium"), args });
  onTestFinished(() => browser.close());
  return browser.newContext({ viewport: { width: 680, height: 540 } });
}
