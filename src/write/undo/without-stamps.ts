import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { type Contest, stampedColumns } from "../rows/stamps";
import type { NetChange } from "./net-changes";
import type { Reversal } from "./reversal";

/** Takes out of reversals the conflicts in columns that the database fills in by itself. */
export async function withoutStamps<R extends Reversal & Pick<NetChange, "after">>(
  work: WriteScope,
  model: Model,
  reversals: readonly R[],
): Promise<R[]> {
  const keysOf = (path: string): string[] => model.fields.find((field) => field.path === path)!.keys;
  const contests = new Map<Reversal, Contest>();
  for (const reversal of reversals) {
    const { live, wanted } = reversal.rewrite ?? {};
    if (!live || reversal.conflicts.length === 0) continue;
    const keys = reversal.conflicts.flatMap(keysOf);
    // A row that is to be deleted is compared with what the changeset left.
    const values = Object.entries(wanted ?? reversal.after!.state);
    const contested = Object.fromEntries(values.filter(([key]) => keys.includes(key)));
    const agreed = Object.fromEntries(wanted ? values.filter(([key]) => !keys.includes(key)) : []);
    contests.set(reversal, { live, contested, agreed });
  }
  const found = await stampedColumns(work, model.table, [...contests.values()]);
  const stampsOf = new Map([...contests.keys()].map((reversal, index) => [reversal, found[index]]));

  return reversals.map((reversal) => {
    const stamps = stampsOf.get(reversal);
    if (!stamps?.size) return reversal;
    const conflicts = reversal.conflicts.filter((path) => !keysOf(path).every((key) => stamps.has(key)));
    const { rewrite } = reversal;
    if (!rewrite!.wanted) return { ...reversal, rewrite, conflicts };
    const rest = Object.entries(rewrite!.wanted).filter(([key]) => !stamps.has(key));
    return {
      ...reversal,
      rewrite: rest.length > 0 ? { ...rewrite!, wanted: Object.fromEntries(rest) } : undefined,
      conflicts,
    };
  });
}
