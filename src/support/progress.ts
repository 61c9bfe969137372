/** A socket's count of bytes that have moved, beyond what `bufferedAmount` shows. */
export const kProgress: unique symbol = Symbol.for("anyws.progress");
