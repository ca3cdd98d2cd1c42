import { DataSource, type EntityMetadata } from "typeorm";
import { cloneableEntities } from "../decorators/cloneable";
import { ignoredProperties, lineage, versionedClasses } from "../decorators/registry";
import { VersioningError } from "../src/base/errors";
import { settingsOf } from "./settings";

// The first release shares nothing with other copies. It is recognized by its modules in Node's cache.

/** Where a copy of the package stores what `@Versioned()`, `@VersionIgnore()` and `@Cloneable()` decorate. */
type Registries = WeakMap<object, unknown>[];

interface UnsharedCopy {
  folder: string;
  registries: Registries;
  /** Whether the options came from its `withVersioning()`. */
  configured: (options: object) => unknown;
}

const OWN: Registries = [versionedClasses, ignoredProperties, cloneableEntities];
const INSTALL = /^(.*)([\\/])dist\2src\2typeorm\2install\.js$/;
const warnedOf = new Set<string>();

/** Makes a DataSource fail to start if one copy configured it and it cannot see the decorators of the other. */
export function checkUnsharedCopies(): void {
  const prototype = DataSource.prototype as any;
  const { buildMetadatas } = prototype;
  prototype.buildMetadatas = async function (this: DataSource): Promise<void> {
    await buildMetadatas.call(this);
    for (const copy of unsharedCopies()) checkCopy(this, copy);
  };
}

function checkCopy({ options, entityMetadatas }: DataSource, { folder, registries, configured }: UnsharedCopy): void {
  const [ours, theirs] = [settingsOf(options) !== undefined, configured(options)];
  if (!ours && !theirs) return;
  const remedy = `Find the copies with "npm ls typeorm-versioned", and upgrade the one in ${folder}.`;
  const refusal = (problem: string): VersioningError =>
    new VersioningError("NOT_SET_UP", `Two copies of typeorm-versioned cannot work together: ${problem}. ${remedy}`);
  if (ours && theirs) throw refusal("the options of this DataSource have been through withVersioning() of both");

  const [seen, unseen] = ours ? [OWN, registries] : [registries, OWN];
  const missed = entityMetadatas.find((metadata) =>
    decorated(metadata).some((target) => unseen.some((each, at) => each.has(target) && !seen[at].has(target))),
  );
  if (missed) throw refusal(`${missed.name} has decorators of one, and its DataSource withVersioning() of the other`);
  if (warnedOf.has(folder)) return;
  warnedOf.add(folder);
  process.emitWarning(
    `Two copies of typeorm-versioned are loaded that cannot share a context: withVersionContext() and ` +
      `withoutVersioning() of one have no effect on a DataSource of the other. ${remedy}`,
    { code: "TYPEORM_VERSIONED_COPIES" },
  );
}

function decorated({ target, allEmbeddeds }: EntityMetadata): object[] {
  return [target, ...allEmbeddeds.map(({ type }) => type)].flatMap(lineage);
}

function unsharedCopies(): UnsharedCopy[] {
  // A bundle may have neither.
  const modules = (typeof require === "function" && require.cache) || {};
  return Object.keys(modules).flatMap((file) => {
    const [, folder, slash] = INSTALL.exec(file) ?? [];
    if (!folder) return [];
    const decorators = (name: string): any => modules[[folder, "dist", "decorators", name].join(slash)]?.exports ?? {};
    const [registry, cloneable] = [decorators("registry.js"), decorators("cloneable.js")];
    const registries = [registry.versionedClasses, registry.ignoredProperties, cloneable.cloneableEntities];
    const configured = modules[file]?.exports.settingsAmong;
    return configured && registries.every(Boolean) ? { folder, registries, configured } : [];
  });
}
