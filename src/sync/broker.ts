export interface DriverOptions {
  /** Instances with the same channel are one cluster. */
  channel: string;
  /** Bytes of publishes that may wait for the broker. Default 16 MiB. */
  maxQueueSize?: number;
}

export interface LinkEvents {
  onText(text: string): void;
  /** Some data was missed or broken, but the link goes on. */
  onGap(error: unknown): void;
  /** The link is of no more use. It is closed, and a new one opened. */
  onLost(error: unknown): void;
}

/** One connection that listens. It never has to reconnect by itself. */
export interface Link {
  listen(channels: string[]): unknown;
  unlisten?(channels: string[]): unknown;
  close(): unknown;
}

/** What differs between brokers. Batching, queues and recovery are shared. */
export interface Broker {
  connect(events: LinkEvents): Link | Promise<Link>;
  /** Whether a send could work now. By default, whether the link is up. */
  canSend?(): boolean;
  /** Calls made together must reach the broker in order. */
  send(channel: string, text: string): unknown;
  /** Gives each namespace a channel of its own. */
  channelFor?(namespace: string): string;
}
