// package.json points this at each runtime's client.
declare module "#websocket" {
  const Socket: import("./index.ts").WebSocketConstructor;
  export default Socket;
}
