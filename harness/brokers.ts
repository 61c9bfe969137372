// Real Redis and Postgres servers on free loopback ports, with nothing kept on disk afterwards.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { reservePort } from "./ports.ts";

export interface BrokerProcess {
  port: number;
  /** Starts it again on the same port. */
  start(): Promise<void>;
  /** Ends it abruptly. */
  kill(): Promise<void>;
  remove(): Promise<void>;
}

// Postgres and pgbouncer refuse to run as root.
const nobody = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;

export function findProgram(name: string): string | undefined {
  // Debian keeps Postgres's programs off the PATH.
  const debian = "/usr/lib/postgresql";
  const extra = existsSync(debian)
    ? readdirSync(debian).map((version) => join(debian, version, "bin"))
    : [];
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", ...extra];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

async function supervise(
  port: number,
  run: () => ChildProcess,
  signal: NodeJS.Signals,
  cleanUp = (): void => {},
): Promise<BrokerProcess> {
  let child: ChildProcess | undefined;
  let exited: Promise<unknown>;
  const onExit = (): void => void child?.kill(signal);
  process.on("exit", onExit);

  function start(): Promise<void> {
    const started = (child = run());
    exited = once(started, "close");
    return new Promise((resolve, reject) => {
      let output = "";
      const onData = (chunk: Buffer): void => {
        output = (output + chunk).slice(-4000);
        if (/ready to accept connections|process up|\+monitor master/i.test(output)) resolve();
      };
      started.stdout!.on("data", onData);
      started.stderr!.on("data", onData);
      exited.then(() => reject(new Error(`The broker exited:\n${output}`)), reject);
    });
  }
  async function kill(): Promise<void> {
    onExit();
    await exited;
  }
  async function remove(): Promise<void> {
    await kill();
    process.off("exit", onExit);
    cleanUp();
  }
  await start();
  return { port, start, kill, remove };
}

export async function startRedis(...settings: string[]): Promise<BrokerProcess> {
  const program = findProgram("redis-server");
  if (!program) throw new Error("redis-server is not installed");
  const port = await reservePort();
  const folder = mkdtempSync(join(tmpdir(), "anyws-redis-"));
  // A file, which Sentinel insists on.
  const lines = [`port ${port}`, "bind 127.0.0.1", ...settings];
  const isSentinel = settings.some((line) => line.startsWith("sentinel"));
  if (!isSentinel) lines.push('save ""', "repl-diskless-sync-delay 0");
  writeFileSync(join(folder, "redis.conf"), lines.join("\n"));
  const args = ["redis.conf", ...(isSentinel ? ["--sentinel"] : [])];
  const run = (): ChildProcess => spawn(program, args, { cwd: folder });
  return supervise(port, run, "SIGKILL", () => rmSync(folder, { recursive: true }));
}

export async function startPgbouncer(postgresPort: number, mode: string): Promise<BrokerProcess> {
  const port = await reservePort();
  const folder = mkdtempSync(join(tmpdir(), "anyws-pgbouncer-"));
  if (nobody) chownSync(folder, nobody.uid, nobody.gid);
  const settings = [
    "[databases]",
    `* = host=127.0.0.1 port=${postgresPort} user=postgres`,
    "[pgbouncer]",
    `listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = any\npool_mode = ${mode}`,
  ];
  writeFileSync(join(folder, "pgbouncer.ini"), `${settings.join("\n")}\n`);
  const run = (): ChildProcess =>
    spawn(findProgram("pgbouncer")!, ["pgbouncer.ini"], { ...nobody, cwd: folder });
  return supervise(port, run, "SIGKILL", () => rmSync(folder, { recursive: true }));
}

export async function startPostgres(): Promise<BrokerProcess> {
  const port = await reservePort();
  const folder = mkdtempSync(join(tmpdir(), "anyws-postgres-"));
  if (nobody) chownSync(folder, nobody.uid, nobody.gid);
  const options = { ...nobody, cwd: folder };
  const init = [
    "-D",
    folder,
    "-U",
    "postgres",
    "-A",
    "trust",
    "-E",
    "UTF8",
    "--no-locale",
    "--no-sync",
  ];
  execFileSync(findProgram("initdb")!, init, options);
  const args = ["-D", folder, "-p", String(port), "-h", "127.0.0.1", "-k", "", "-F"];
  const run = (): ChildProcess => spawn(findProgram("postgres")!, args, options);
  // SIGQUIT stops every backend at once, as in a crash.
  return supervise(port, run, "SIGQUIT", () => rmSync(folder, { recursive: true }));
}
