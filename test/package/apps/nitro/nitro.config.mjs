export default { serverDir: ".", features: { websocket: true } };
