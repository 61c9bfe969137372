import type { WebSocketConstructor } from "../../src/client/websocket.ts";
import { withOptionsArgument } from "./options-argument.ts";

const Socket: WebSocketConstructor = withOptionsArgument();
export default Socket;
