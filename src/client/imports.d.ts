// package.json points this at each runtime's client.
declare module "#websocket" {
  const Socket: import("./websocket.ts").WebSocketConstructor;
  export default Socket;
}
