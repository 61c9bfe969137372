const WAIT_MS = Number(process.env.WAIT_MS ?? 30_000);

/** Things that arrive, for a test to await in order. */
export class Mailbox<T = unknown> {
  items: T[] = [];
  #waiters = [];
  #endedBy: string | undefined;

  put(item: T) {
    const waiter = this.#waiters.shift();
    if (waiter) waiter.resolve(item);
    else this.items.push(item);
  }

  end(cause: string) {
    this.#endedBy = cause;
    for (const { reject } of this.#waiters.splice(0)) reject(new Error(cause));
  }

  next = (): Promise<T> => {
    if (this.items.length > 0) return Promise.resolve(this.items.shift());
    if (this.#endedBy) return Promise.reject(new Error(this.#endedBy));
    const late = new Error("Nothing arrived");
    let timer;
    return new Promise<T>((resolve, reject) => {
      this.#waiters.push({ resolve, reject });
      timer = setTimeout(reject, WAIT_MS, late).unref();
    }).finally(() => clearTimeout(timer));
  };

  take = async (count: number) => {
    const items: T[] = [];
    while (items.length < count) items.push(await this.next());
    return items;
  };
}
