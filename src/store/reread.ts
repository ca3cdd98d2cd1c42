import type { EntityVersion } from "../../entities/entity-version";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, sql } from "../base/sql/sql";
import type { VersionStore } from "../model/version-store";

const INSTANTS = ["createdAt", "trashedAt"];
const DOCUMENTS = ["state", "previous", "metadata"];
const FLAGS = ["pinned", "inherited"];
const TEXTS = ["changesetId", "entityType", "entityId", "event", "actorType", "actorId", "label", "comment"];

/** Reads the loaded properties of these versions again, in a form that the driver's settings cannot distort. */
export async function reread(db: Connection, store: VersionStore, versions: readonly EntityVersion[]): Promise<void> {
  const { dialect, metadata } = store;
  for (const page of pagesOf(versions as readonly (EntityVersion & Record<string, unknown>)[])) {
    // `baseVersion` goes with the state: pruning may have turned a patch into a full state since.
    const properties = [...INSTANTS, ...DOCUMENTS, ...FLAGS, ...TEXTS, "baseVersion"].filter((property) =>
      page.some((version) => version[property] !== undefined),
    );
    const columns = ["id", ...properties].map((property) => {
      const name = `v.${dialect.quote(metadata.findColumnWithPropertyName(property)!.databaseName)}`;
      const text = INSTANTS.includes(property) ? dialect.misreading!.instantText(name) : dialect.asText(name);
      return raw(`${text} AS ${dialect.quote(property)}`);
    });
    const ids = join(page.map(({ id }) => raw(BigInt(id).toString())));
    const rows = await db.rows<Record<string, string | null>>(
      sql`SELECT ${join(columns)} FROM ${store.sql} v WHERE v.id IN (${ids})`,
    );
    const byId = new Map(rows.map((row) => [row.id, row]));
    for (const version of page) {
      const row = byId.get(version.id);
      for (const property of row ? properties : []) {
        // A `previous` that a tenant was not given stays unknown to it.
        if (property === "previous" && version.previous === null) continue;
        if (version[property] !== undefined) version[property] = valueOf(property, row![property]);
      }
    }
  }
}

function valueOf(property: string, text: string | null): unknown {
  if (text === null || TEXTS.includes(property)) return text;
  if (INSTANTS.includes(property)) return new Date(text);
  return FLAGS.includes(property) ? text === "true" || text === "1" : JSON.parse(text);
}
