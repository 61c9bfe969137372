import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findProgram } from "./brokers.ts";
import { reservePort } from "./ports.ts";

/** `settings` gives the inside of the `http` block, for a free loopback address. */
export async function startNginx(settings: (address: string) => string, prefix: string[] = []) {
  const port = await reservePort();
  const folder = mkdtempSync(join(tmpdir(), "anyws-nginx-"));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${folder};`,
  );
  const file = join(folder, "nginx.conf");
  writeFileSync(
    file,
    `daemon off; master_process off; pid ${folder}/pid; error_log stderr notice; events {}
    http { access_log off; ${temporary.join(" ")} ${settings(`127.0.0.1:${port}`)} }`,
  );
  const [command, ...args] = [...prefix, findProgram("nginx")!, "-e", "stderr", "-c", file];
  const child = spawn(command!, args, { stdio: ["ignore", "ignore", "pipe"] });
  const exited = once(child, "close");
  process.on("exit", () => child.kill());
  // Its first notice comes once the port is open.
  await once(child.stderr, "data");
  const stop = async (): Promise<void> => {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true });
  };
  return { port, pid: child.pid!, stop };
}
