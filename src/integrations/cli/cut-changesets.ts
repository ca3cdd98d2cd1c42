import type { EntityVersion } from "../../../entities/entity-version";
import { pagesOf } from "../../base/sql/pages";
import { join, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import { andWhere, type VersionQuery } from "../../read/history/version-query";
import { CHANGED_ROW } from "../../store/partial-changesets";
import { changesetSizes, wholeSizes } from "../../write/retention/archive";

/**
 * The changesets of which a narrowed export may have only a part. Their lines say how large they are, so that after an
 * import `undo()` does not take that part for the whole.
 */
export class CutChangesets {
  /** For the last page. A large changeset spans many, and is counted once. */
  #sizes = new Map<string, number | null | undefined>();

  /** `exported` selects what is printed, where that is known beforehand. `"all"` is every version, but no note. */
  constructor(private readonly exported?: VersionQuery | "all") {}

  /** Reads what `marked()` needs for a page of versions. */
  async load(scope: CallScope, versions: readonly EntityVersion[]): Promise<void> {
    const ids = new Set(versions.filter(({ version }) => version !== null).map(({ changesetId }) => changesetId));
    this.#sizes = new Map([...this.#sizes].filter(([id]) => ids.has(id)));
    for (const page of pagesOf([...ids].filter((id) => !this.#sizes.has(id)))) {
      const sizes = await reading(scope, (db) => wholeSizes(db, scope.runtime.stores, page));
      const printed = await this.#printed(
        scope,
        page.filter((id) => Number(sizes.get(id)) > 1),
      );
      for (const id of page) {
        const size = sizes.get(id);
        this.#sizes.set(id, size === (printed.get(id) ?? 1) ? undefined : size);
      }
    }
  }

  marked(line: object, { version, changesetId }: EntityVersion): object {
    const changesetSize = version === null ? undefined : this.#sizes.get(changesetId);
    return changesetSize === undefined ? line : { ...line, changesetSize };
  }

  async #printed(scope: CallScope, ids: readonly string[]): Promise<Map<string, number>> {
    if (!this.exported || ids.length === 0) return new Map();
    if (this.exported === "all") return reading(scope, (db) => changesetSizes(db, scope.runtime.stores, ids));
    const query = this.exported.clone().select("v.changesetId", "changeset").addSelect("COUNT(*)", "total");
    andWhere(query, sql`v.changeset_id IN (${join(ids.map((id) => sql`${id}`))}) AND ${CHANGED_ROW}`);
    const rows = await query.orderBy().groupBy("v.changesetId").getRawMany<{ changeset: string; total: unknown }>();
    return new Map(rows.map(({ changeset, total }) => [changeset, Number(total)]));
  }
}
