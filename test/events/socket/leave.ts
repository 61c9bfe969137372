export default (peer) => peer.send({ name: "bye" });
