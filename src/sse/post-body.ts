// Client to server: a POST's body is a run of the frames in support/frames.ts. A close holds a 16-bit
// code and a reason.

export const TOKEN_HEADER = "x-anyws-token";
/** Routes that were written for crossws tell a POST for the adapter by this one. */
export const CROSSWS_HEADER = "x-crossws-id";
/** A page may not set Sec-WebSocket-Protocol. */
export const PROTOCOL_HEADER = "x-anyws-protocol";
