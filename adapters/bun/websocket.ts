import type { WebSocketConstructor } from "../../src/websocket/index.ts";
import { ownClient } from "../node/own-client.ts";

const Socket: WebSocketConstructor = ownClient();
export default Socket;
