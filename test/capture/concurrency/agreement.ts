import { isDeepStrictEqual } from "node:util";
import type { DataSource } from "typeorm";
import type { EntityVersion, VersionRepository } from "typeorm-versioned";
import { LEDGER } from "./ledger";

/** Every way in which the ledger's tables and their history disagree. */
export async function disagreements(dataSource: DataSource, versions: VersionRepository): Promise<string[]> {
  const histories = new Map<string, EntityVersion[]>();
  for (const version of await versions.createQueryBuilder("v").orderBy("v.version").getMany()) {
    const record = `${version.entityType} ${version.entityId}`;
    histories.set(record, [...(histories.get(record) ?? []), version]);
  }
  const rows = new Map<string, object>();
  for (const { options } of LEDGER) {
    for (const row of await dataSource.query(`SELECT * FROM ${options.name}`))
      rows.set(`${options.name} ${row.id}`, row);
  }
  const [{ count }] = await dataSource.query("SELECT count(*) AS count FROM entity_version WHERE event = 'fence'");

  const problems = Number(count) > 0 ? ["fences were left behind"] : [];
  for (const record of new Set([...histories.keys(), ...rows.keys()])) {
    const history = histories.get(record) ?? [];
    const found = history.flatMap((version, index) => breaks(history[index - 1], version));
    if (!same(stateAfter(history.at(-1)), rows.get(record))) found.push(`ends in another state than its row`);
    const story = history.map(({ event, state }) => `${event} ${JSON.stringify(state)}`).join(", ");
    problems.push(...found.map((problem) => `${record} ${problem}: ${story}; row ${JSON.stringify(rows.get(record))}`));
  }
  return problems;
}

/** A version must start from the state in which the one before left the record. */
function breaks(last: EntityVersion | undefined, version: EntityVersion): string[] {
  const appears = version.event === "create" || version.event === "baseline";
  const before = appears ? undefined : { ...version.state, ...version.previous };
  const found = [];
  if (version.version !== (last?.version ?? 0) + 1) found.push(`has ${version.version} after ${last?.version}`);
  if (!same(stateAfter(last), before)) found.push(`changed unrecorded before ${version.version}`);
  if (last && version.createdAt < last.createdAt) found.push(`goes back in time at ${version.version}`);
  return found;
}

const stateAfter = (version?: EntityVersion) => (version?.event === "delete" ? undefined : version?.state);
const same = (a?: object, b?: object) => isDeepStrictEqual({ ...a }, { ...b });
