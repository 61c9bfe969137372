import { defineWebSocketHandler } from "nitro";

export default defineWebSocketHandler({
  open(peer) {
    peer.subscribe("chat");
    peer.send(`in ${peer.namespace}, ${typeof peer.signal}`);
  },
  message(peer, message) {
    peer.publish("chat", message.text());
    peer.send("sent");
  },
});
