import type { LazyRequest } from "../../src/core/index.ts";

type HeaderRecord = Record<string, string | string[] | undefined>;

/** A request as a server parsed it. Header names are in lower case, and values have no newline. */
export class ParsedRequest implements LazyRequest {
  readonly method: string;
  readonly target: string;
  /** "\nname:value\nname:value\n". One string takes half the memory of an object of many. */
  readonly #lines: string;
  readonly #isSecure: boolean;

  constructor(method: string, target: string, headers: HeaderRecord, isSecure: boolean) {
    this.method = method;
    this.target = target;
    this.#lines = ["", ...Object.entries(headers).map((entry) => entry.join(":")), ""].join("\n");
    this.#isSecure = isSecure;
  }

  get url(): string {
    if (/^https?:\/\//i.test(this.target)) return this.target;
    // Joined as text: resolving "//a/b" against a base would take "a" for the host.
    const origin = `${this.#isSecure ? "https" : "http"}://${this.get("host") ?? "localhost"}`;
    return this.target.startsWith("/") ? origin + this.target : "";
  }

  get headers(): this {
    return this;
  }

  get(name: string): string | null {
    const line = this.#lines.indexOf(`\n${name}:`);
    if (line === -1) return null;
    return this.#lines.slice(line + name.length + 2, this.#lines.indexOf("\n", line + 1));
  }

  entries(): [string, string][] {
    return [...this.#lines.matchAll(/\n([^:]+):([^\n]*)/g)].map(([, name, value]) => [
      name!,
      value!,
    ]);
  }

  toRequest(): Request {
    return new Request(this.url, { method: this.method, headers: this.entries() });
  }
}
