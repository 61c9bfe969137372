import type { LazyRequest } from "../../src/core/handshake.ts";

type HeaderRecord = Record<string, string | string[] | undefined>;

/** A request as a server parsed it, with header names in lower case. */
export class ParsedRequest implements LazyRequest {
  readonly method: string;
  readonly #target: string;
  readonly #headers: HeaderRecord;
  readonly #isSecure: boolean;

  constructor(method: string, target: string, headers: HeaderRecord, isSecure: boolean) {
    this.method = method;
    this.#target = target;
    this.#headers = headers;
    this.#isSecure = isSecure;
  }

  get url(): string {
    if (/^https?:\/\//i.test(this.#target)) return this.#target;
    // Joined as text: resolving "//a/b" against a base would take "a" for the host.
    const origin = `${this.#isSecure ? "https" : "http"}://${this.get("host") ?? "localhost"}`;
    return this.#target.startsWith("/") ? origin + this.#target : "";
  }

  get headers(): this {
    return this;
  }

  get(name: string): string | null {
    return this.#headers[name]?.toString() ?? null;
  }

  toRequest(signal: AbortSignal): Request {
    const headers = Object.entries(this.#headers).flatMap(([name, value = []]) =>
      [value].flat().map((line): [string, string] => [name, line]),
    );
    return new Request(this.url, { method: this.method, headers, signal });
  }
}
