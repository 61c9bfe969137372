// The slice in use, for checking this source. Apps get the module's types from Cloudflare.
declare module "cloudflare:workers" {
  export abstract class DurableObject<Env = unknown> {
    protected ctx: unknown;
    protected env: Env;
    constructor(ctx: unknown, env: Env);
  }
  export const env: unknown;
  export function waitUntil(work: Promise<unknown>): void;
}
