export type Timer = ReturnType<typeof setTimeout>;

/** After a stall of ours, timers run before I/O. So silence is believed only if it lasts this much more. */
export const SECOND_LOOK_MS = 100;

/** Stops a timer from keeping the process alive, where timers do that. */
export function unref(timer: Timer): Timer {
  (timer as { unref?(): void }).unref?.();
  return timer;
}

/** Waits for `work`, but no longer than `ms`, and tells whether it finished. */
export function waitAtMost(ms: number, work: unknown): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    const onSettled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    Promise.resolve(work).then(onSettled, onSettled);
  });
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** As `sleep`, but it lets the process end meanwhile. */
export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => unref(setTimeout(resolve, ms)));
}

/** The result of `work`, or an error if that takes longer than `ms`. */
export async function within<Result>(
  ms: number,
  what: string,
  work: Result,
): Promise<Awaited<Result>> {
  if (isThenable(work) && !(await waitAtMost(ms, work)))
    throw new Error(`${what} took over ${ms} ms`);
  return await work;
}

export function ignore(): void {}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/** Runs an app's callback, and hands a throw or a rejection to `onFailure`. */
export function attempt(work: () => unknown, onFailure: (cause: unknown) => void): unknown {
  try {
    const result = work();
    return isThenable(result) ? result.then(undefined, onFailure) : undefined;
  } catch (cause) {
    return onFailure(cause);
  }
}

/** Gives a function that, once, runs `work` in a microtask and in the async context of this call. */
export function deferHere<Value = void>(work: (value: Value) => void): (value: Value) => void {
  let start!: (value: Value) => void;
  void new Promise<Value>((resolve) => (start = resolve)).then(work);
  return start;
}

/** Taken at load: a test's fake timers would swallow a call that all later sends wait for. */
export const atTurnEnd: (work: () => void) => unknown = globalThis.setImmediate ?? setTimeout;
