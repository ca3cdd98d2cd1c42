import type { State } from "../../../../entities/state";
import { grouped } from "../../../base/grouped";
import { type CallScope, reading } from "../../../capture/entry/scope";
import { masked } from "../../../capture/record/policy";
import { shownFields, shownKey } from "../../../model/hydrate";
import { localize } from "../../../model/localize";
import type { Model } from "../../../model/model";
import { spanOf, supersededAmong } from "../../../store/reuses";
import type { RelatedComparison, RelationComparison } from "../../diff/related-records";
import { stateSides } from "../../diff/state-sides";
import { readable } from "../loaded-versions";
import type { Join } from "./joins";
import { byKeyOf, type Relative } from "./relatives";

/** A relative, ready to be compared. */
interface Shown {
  /** Equal for two states of one record. A key may have been given out again between them. */
  identity: unknown;
  label: string;
  state: State;
}

/** Pairs the relatives of two states of a record. */
export async function compareRelated(
  scope: CallScope,
  joins: readonly Join[],
  from: Relative,
  to: Relative,
): Promise<RelationComparison[]> {
  const shown = new Map<Relative, Shown>();
  await show(scope, joins, [from, to], shown);

  const along = (join: Join, first?: Relative, second?: Relative): RelationComparison => {
    const { relation, model } = join;
    const [before, after] = [first, second].map((side) => side?.related!.get(join) ?? []);
    const isBefore = new Set(before);
    const records = [...grouped([...before, ...after].sort(byKeyOf), (each) => shown.get(each)!.identity).values()].map(
      (pair) =>
        compared(
          model,
          join.joins,
          pair.find((each) => isBefore.has(each)),
          pair.find((each) => !isBefore.has(each)),
        ),
    );
    return { relation: relation.propertyPath, isMany: relation.isOneToMany || relation.isManyToMany, records };
  };
  const compared = (model: Model, further: Join[], first?: Relative, second?: Relative): RelatedComparison => {
    const [before, after] = [first, second].map((side) => side && shown.get(side));
    const { entityId } = (first ?? second)!;
    const fields = shownFields(model);
    const sides = stateSides(fields, before?.state ?? {}, after?.state ?? {});
    const key = entityId === undefined ? undefined : model.rowOfId(entityId);
    const absent = `${model.describe(entityId ?? "without a key")} (not related)`;
    return {
      key: key
        ? shownKey(
            model.key,
            model.key.map(({ name }) => key[name]),
          )
        : null,
      presence: !first ? "added" : !second ? "removed" : "both",
      from: { ...sides[0], label: before?.label ?? absent },
      to: { ...sides[1], label: after?.label ?? absent },
      kinds: new Map(fields.map(({ path, kind }) => [path, kind])),
      relations: further.map((join) => along(join, first, second)),
    };
  };
  return joins.map((join) => along(join, from, to));
}

/** Fills `shown` for all relatives below `parents`, with the same few queries for any number of them. */
async function show(
  scope: CallScope,
  joins: readonly Join[],
  parents: readonly Relative[],
  shown: Map<Relative, Shown>,
): Promise<void> {
  for (const join of joins) {
    const { model } = join;
    const relatives = [...new Set(parents.flatMap(({ related }) => related!.get(join)!))];
    await reading(scope, async (db) => {
      const earlier = await supersededAmong(
        db,
        model,
        relatives.flatMap(({ version }) => version ?? []),
      );
      const rows = relatives.map(({ state, version }) => (version ? {} : masked(model, model.stateOf(state))));
      const states = await localize(db, model.table, rows);
      for (const [at, relative] of relatives.entries()) {
        const { entityId, version, entity } = relative;
        const end = version && earlier.has(version) && (await spanOf(db, model, version.entityId, version.id)).until;
        const which = version ? `version ${version.version}` : entity ? "unsaved" : "live";
        shown.set(relative, {
          identity: entityId === undefined ? relative : JSON.stringify([entityId, end || null]),
          label: `${model.describe(entityId ?? "without a key")} (${which})`,
          state: version ? readable(version).state : states[at],
        });
      }
    });
    await show(scope, join.joins, relatives, shown);
  }
}
