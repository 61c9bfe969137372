export type Timer = ReturnType<typeof setTimeout>;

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
