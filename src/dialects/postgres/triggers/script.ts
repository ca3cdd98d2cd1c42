import type { Link } from "../../../model/link";
import { type Shape, stemOf } from "../../../model/shape";
import type { Table } from "../../../model/table";
import type { TriggerScript } from "../../../model/trigger-dialect";
import { insertVersions, plannedVersions, type Recording, type Stamp } from "../recording";
import { hidesRows, selectConditionSql } from "../row-security";
import { columnsState } from "../state-sql";
import { literal, quote } from "../syntax";
import { entryRoutines } from "./entry";
import { foldingStatement } from "./folding";
import {
  changedOwners,
  linkOutcomes,
  linksWithoutOwner,
  lockOwners,
  NEW_ROWS,
  OLD_ROWS,
  orphansSetting,
  rowOutcomes,
  type Verb,
  waitingOrphans,
} from "./outcomes";
import { createRoutine, dropRoutine, fixSearchPath, routineName } from "./routine";
import { CHANGESET, CONTEXT, FIRED, READ_COMMITTED, setting } from "./settings";

const TIMING: Record<Verb, (table: string) => string> = {
  insert: (table) => `AFTER INSERT ON ${table} REFERENCING NEW TABLE AS ${NEW_ROWS}`,
  update: (table) => `AFTER UPDATE ON ${table} REFERENCING OLD TABLE AS ${OLD_ROWS} NEW TABLE AS ${NEW_ROWS}`,
  delete: (table) => `AFTER DELETE ON ${table} REFERENCING OLD TABLE AS ${OLD_ROWS}`,
  truncate: (table) => `BEFORE TRUNCATE ON ${table}`,
};
const VERBS = Object.keys(TIMING) as Verb[];

const STAMP: Stamp = {
  changeset_id: "changeset",
  actor_type: "context ->> 'actorType'",
  actor_id: "context ->> 'actorId'",
  comment: "context ->> 'comment'",
  metadata: "nullif(context -> 'metadata', 'null')",
  label: "context ->> 'label'",
};

export function triggerScript(shape: Shape, fingerprint: string): TriggerScript {
  const { table } = shape.model;
  const parts = [
    onTable(shape, table, "rows", fingerprint, (verb) => rowSteps(shape, verb)),
    ...shape.links.map((link) =>
      onTable(shape, link.junction, "links", fingerprint, (verb) => linkSteps(shape, link, verb)),
    ),
  ];
  const scripts = [...parts, entryRoutines(table, VERBS.length)];
  return {
    triggers: parts.flatMap((part) => part.triggers),
    create: scripts.flatMap((script) => script.create),
    drop: scripts.flatMap((script) => script.drop),
  };
}

function onTable(
  shape: Shape,
  table: Table,
  role: "rows" | "links",
  fingerprint: string,
  steps: (verb: Verb) => string,
): TriggerScript {
  const routine = routineName(table, `${stemOf(table)}_${role}`);
  const nameOf = (verb: Verb): string => `versioning_${role}_${verb}`;
  return {
    triggers: VERBS.map((verb) => ({ table, name: nameOf(verb) })),
    create: [
      createRoutine(`${routine}()`, "trigger", clauses(shape), body(shape, steps)),
      fixSearchPath(shape.model.table, `${routine}()`),
      // It runs with its owner's rights, so nobody else may put it on a table.
      `REVOKE ALL ON FUNCTION ${routine}() FROM PUBLIC`,
      ...VERBS.map(
        (verb) =>
          `CREATE TRIGGER ${nameOf(verb)} ${TIMING[verb](table.sql.text)} ` +
          `FOR EACH STATEMENT EXECUTE FUNCTION ${routine}(${literal(fingerprint)})`,
      ),
    ],
    drop: [dropRoutine(table, `${routine}()`)],
  };
}

function clauses({ columns }: Shape): string[] {
  // A plan is kept for the whole connection, so it must be one of lookups, whatever the sizes were when it was made.
  const planning = ["enable_seqscan", "enable_hashjoin", "enable_mergejoin", "jit"].map((name) => `${name} = off`);
  const asText = ["DateStyle = ISO", "IntervalStyle = postgres", "extra_float_digits = 1", "bytea_output = hex"];
  const settings = columnsState(columns, "r").includes("::text") ? [...planning, ...asText] : planning;
  return ["SECURITY DEFINER", ...settings.map((each) => `SET ${each}`)];
}

function body({ model, links }: Shape, steps: (verb: Verb) => string): string {
  return `#variable_conflict use_variable
DECLARE
  context jsonb := ${setting(CONTEXT)};
  fired text := ${setting(FIRED)};
  changeset uuid;
  ignored text;
  orphans jsonb;
  hides_links boolean;
  ${links.map((link, index) => `orphans_${index} jsonb := ${setting(orphansSetting(link))};`).join("\n  ")}
BEGIN
  IF context -> 'paused' = 'true' OR jsonb_exists(context -> 'own', ${literal(stemOf(model.table))}) THEN
    RETURN NULL;
  END IF;
  changeset := ${CHANGESET};
  ignored := set_config(${literal(FIRED)}, CASE WHEN pg_trigger_depth() > 1 THEN 'nested' ELSE coalesce(fired, 'yes') END, true);
  CASE TG_OP
  ${VERBS.map((verb) => `WHEN '${verb.toUpperCase()}' THEN\n    ${steps(verb)};`).join("\n  ")}
  END CASE;
  RETURN NULL;
END`;
}

/** A trigger reads as its owner, whom FORCE ROW LEVEL SECURITY restricts too. */
function refuseIfHidden(oid: string, condition = "true", preparation = ""): string {
  return `IF row_security_active(${oid}) THEN ${preparation}
      IF ${hidesRows(oid)} AND ${condition} THEN
        RAISE 'Cannot record this write to %: row security hides rows of % from the role that installed the triggers.',
          TG_TABLE_NAME, ${oid}::regclass
          USING ERRCODE = 'feature_not_supported', HINT = 'Install the triggers as a role with BYPASSRLS.';
      END IF;
    END IF;`;
}

/** The states of the rows in `owners` must list all links. A policy that tests only the owner shows all or none of them. */
function refuseHiddenLinks({ links }: Shape, owners: string): string {
  const checks = links.map(({ junction, owner }) => {
    const oid = `${literal(junction.sql.text)}::regclass`;
    const keys = owner.columns.map((column, at) => `r.${owner.referenced[at].sql.text} AS ${column.sql.text}`);
    const rows = `(SELECT ${keys.join(", ")} FROM ${owners} r) ${quote(junction.metadata.tableName)}`;
    const test = `BEGIN
        EXECUTE ${literal(`SELECT EXISTS (SELECT FROM ${rows} WHERE (`)} || ${selectConditionSql(oid)} || ') IS NOT TRUE)'
          INTO hides_links;
      EXCEPTION WHEN undefined_column OR cannot_coerce THEN
        hides_links := EXISTS (SELECT FROM ${owners} r);
      END;`;
    return `${refuseIfHidden(oid, "hides_links", test)}\n    `;
  });
  return checks.join("");
}

const TRUNCATE_CHECK = `${refuseIfHidden("TG_RELID")}
    IF NOT ${READ_COMMITTED} THEN
      RAISE 'Cannot record TRUNCATE of %: at this isolation level it removes rows that the transaction cannot see.', TG_TABLE_NAME
        USING ERRCODE = 'feature_not_supported', HINT = 'Use DELETE, or READ COMMITTED.';
    END IF;`;

function rowSteps(shape: Shape, verb: Verb): string {
  const recording: Recording = { shape, stamp: STAMP, outcomes: rowOutcomes(shape, verb) };
  if (verb === "truncate") return `${TRUNCATE_CHECK}\n    ${foldingStatement(recording, "truncate")}`;
  const first: Recording = verb === "insert" ? { ...recording, only: "appear" } : recording;
  const forget = shape.links.map((link) => `;\n    ignored := set_config(${literal(orphansSetting(link))}, '', true)`);
  // Most transactions write once. The other statement also turns a number that is taken into a serialization failure.
  return `${verb === "update" ? refuseHiddenLinks(shape, NEW_ROWS) : ""}IF fired IS NULL AND ${READ_COMMITTED} THEN
      ${insertVersions(first, `(${plannedVersions(first)} OFFSET 0)`)};
    ELSE
      ${foldingStatement(recording, "rows")};
    END IF${verb === "delete" ? forget.join("") : ""}`;
}

function linkSteps(shape: Shape, link: Link, verb: Verb): string {
  const recording: Recording = { shape, stamp: STAMP, outcomes: linkOutcomes(shape, link, verb) };
  const owners = `${literal(shape.model.table.sql.text)}::regclass`;
  // The lock comes in a statement of its own: the next one's snapshot has what was committed while it waited.
  const steps = `${refuseIfHidden(owners, `EXISTS (${linksWithoutOwner(shape, link, verb)})`)}
    ${refuseHiddenLinks(shape, changedOwners(link, verb))}${lockOwners(link, verb)};
    ${foldingStatement(recording, verb === "truncate" ? verb : "links")}`;
  if (verb === "truncate") return `${TRUNCATE_CHECK}\n    ${steps}`;
  if (verb === "insert") return steps;
  return `${steps};
    orphans := (${waitingOrphans(shape, link, verb, `orphans_${shape.links.indexOf(link)}`)});
    IF orphans IS NOT NULL THEN
      ignored := set_config(${literal(orphansSetting(link))}, orphans::text, true);
    END IF`;
}
