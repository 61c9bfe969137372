import type { WebSocketConstructor } from "../../src/client/websocket.ts";
import { ownClient } from "../node/own-client.ts";

const Socket: WebSocketConstructor = ownClient();
export default Socket;
