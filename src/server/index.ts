// The types of `anyws/server`. Its code is the running platform's, chosen by export condition.
import type { ServerPlugin } from "srvx";
import type { WSOptions } from "./options.ts";
import type { ServeOptions, WebSocketServer } from "./plugin.ts";

export type { ServeOptions, WebSocketServer };

/** Adds WebSockets to a srvx server, and sets its `websocket` to the adapter. */
export declare function plugin(websocket?: WSOptions): ServerPlugin;

/** Serves HTTP and WebSockets. Closing the server closes its peers first. */
export declare function serve(options: ServeOptions): WebSocketServer;
