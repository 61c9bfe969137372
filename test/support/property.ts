import fc from "fast-check";

/** Seeded, so that a failure repeats. Set SEED to try other cases. */
export function check(property, numRuns = 300) {
  return fc.assert(property, { seed: Number(process.env.SEED ?? 20_261_220), numRuns });
}

/** Any UTF-16, half surrogate pairs included. */
export const anyString = fc.string({
  unit: fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code)),
});

/** Text made by damaging `text`, which reaches deeper into a parser than noise does. */
export function damaged(text: string) {
  const edit = fc.tuple(
    fc.nat(text.length),
    fc.nat(6),
    fc.oneof(fc.string({ maxLength: 3 }), fc.json({ maxDepth: 1 })),
  );
  return fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) =>
      edits.reduce((it, [at, cut, insert]) => it.slice(0, at) + insert + it.slice(at + cut), text),
    );
}
