/** Instances come and go, so only the most recently heard are remembered. */
const MAX_KEYS = 4096;

/** Sets a value in a map that keeps only its most recent keys. */
export function remember<Value>(
  map: Map<string, Value>,
  key: string,
  value: Value,
): Map<string, Value> {
  map.delete(key);
  if (map.size >= MAX_KEYS) map.delete(map.keys().next().value!);
  return map.set(key, value);
}
