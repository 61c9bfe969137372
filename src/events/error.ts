/** Thrown by a handler, its code and message reach the client. The client rejects with it too. */
export class EventError extends Error {
  override name = "EventError";
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}
