// The launcher points this module at the app that a host serves.
declare module "host:app" {
  import type { AdapterInstance, AdapterOptions } from "anyws";

  export const port: number;
  export const app: AdapterOptions & {
    /** Answers everything that is not an upgrade. Without it, the adapter gets those too. */
    fetch?(request: Request, adapter: AdapterInstance): Response | Promise<Response>;
  };
}
