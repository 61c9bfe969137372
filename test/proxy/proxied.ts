/** A proxy with the options in `args`, which also serve as the adapter's limits. */
export const proxied = ({ anyws, args, log }) => ({
  ...args,
  hooks: anyws.createWebSocketProxy({
    ...args,
    onUpstreamClose: (_peer, { source, code }) => log("closed", source, code ?? null),
  }),
});
