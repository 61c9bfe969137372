// The package's public surface, as paths from an entry point to each export, member and parameter.
// After a release, add what is new with: npx tsx test/release/surface.ts
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { root } from "../../harness/runtimes.ts";

const RECORD = join(import.meta.dirname, "surface.txt");

export const readRecord = () => readFileSync(RECORD, "utf8").split("\n").filter(Boolean);

export function loadSurface() {
  const { exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const entries = Object.keys(exports)
    .filter((path) => path !== "./package.json")
    .map((path) => `anyws${path.slice(1)}`);
  const probe = join(root, ".tmp/surface.ts");
  mkdirSync(join(root, ".tmp"), { recursive: true });
  writeFileSync(probe, entries.map((entry) => `import "${entry}";`).join("\n"));
  const program = ts.createProgram([probe, join(root, "adapters/cloudflare/workers.d.ts")], {
    module: ts.ModuleKind.NodeNext,
    strict: true,
    types: ["node"],
  });
  const checker = program.getTypeChecker();
  const isOwn = ({ declarations = [] }) =>
    declarations.some((node) => node.getSourceFile().fileName.startsWith(join(root, "dist")));

  /** The steps that lead on from a type, each to the types that it may give. */
  function stepsFrom(type) {
    if (type.isTypeParameter() && type.getConstraint()) return stepsFrom(type.getConstraint());
    if (type.isUnion()) return type.types.flatMap(stepsFrom);
    const steps = checker
      .getPropertiesOfType(type)
      .filter((member) => isOwn(member) && !/^(#|__)/.test(member.name))
      .filter(({ valueDeclaration: node }) => !node || !isHidden(node))
      .map((member) => [`.${member.name}`, checker.getTypeOfSymbol(member)]);
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      if (!isOwn({ declarations: [signature.declaration ?? program.getSourceFile(probe)] }))
        continue;
      const result = signature.getReturnType();
      steps.push(["()", checker.getAwaitedType(result) ?? result]);
      for (const [index, parameter] of signature.parameters.entries())
        steps.push([`(${index})`, checker.getTypeOfSymbol(parameter)]);
    }
    return steps;
  }

  const roots = program.getSourceFile(probe).statements.flatMap(({ moduleSpecifier }) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(moduleSpecifier)).flatMap((symbol) => {
      const target =
        symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      const name = `${moduleSpecifier.text} ${symbol.name}`;
      return [
        target.flags & ts.SymbolFlags.Type && [
          `${name}:type`,
          checker.getDeclaredTypeOfSymbol(target),
        ],
        target.flags & ts.SymbolFlags.Value && [`${name}:value`, checker.getTypeOfSymbol(target)],
      ].filter(Boolean);
    }),
  );

  return {
    has(path) {
      const [entry, name, ...steps] = path.split(" ");
      const follow = (options, step) =>
        options.filter(([it]) => it === step).map(([, type]) => type);
      return (
        steps.reduce(
          (types, step) => follow(types.flatMap(stepsFrom), step),
          follow(roots, `${entry} ${name}`),
        ).length > 0
      );
    },
    /** A type that is reached again is listed where it was nearest. */
    list() {
      const seen = new Set();
      const queue = [...roots];
      for (const [path, type] of queue) {
        for (const part of type.isUnion() ? type.types : [type]) {
          const isInstance = part.target && !path.includes(":type");
          const identity = part.aliasSymbol ?? (isInstance ? part.symbol : undefined) ?? part;
          if (seen.has(identity) || path.split(" ").length > 5) continue;
          seen.add(identity);
          queue.push(...stepsFrom(part).map(([step, next]) => [`${path} ${step}`, next]));
        }
      }
      return queue.map(([path]) => path);
    },
  };
}

function isHidden(node) {
  return ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier;
}

if (process.argv[1] === import.meta.filename) {
  const paths = new Set([...readRecord(), ...loadSurface().list()]);
  writeFileSync(RECORD, `${[...paths].toSorted().join("\n")}\n`);
}
