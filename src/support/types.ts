export type MaybePromise<T> = T | Promise<T>;
export type HeadersInput = NonNullable<ConstructorParameters<typeof Headers>[0]>;

export interface CloseDetails {
  code: number;
  reason: string;
}
