import { stemOf } from "../../../model/shape";
import type { Table } from "../../../model/table";
import type { TriggerScript } from "../../../model/trigger-dialect";
import { literal } from "../syntax";
import { createRoutine, dropRoutine, fixSearchPath, routineName } from "./routine";
import { CHANGESET } from "./settings";

/** The SQLSTATE of the guard's error. */
export const APPEND_ONLY = "TV002";

export function appendOnlyScript(table: Table, role: string, fingerprint: string): TriggerScript {
  const routine = routineName(table, `${stemOf(table)}_guard`);
  // Neither a draft nor what the transaction itself has just written is history yet.
  const body = `BEGIN
  IF pg_has_role(${literal(role)}, 'USAGE') OR TG_OP <> 'TRUNCATE' AND (
    OLD.version IS NULL AND NEW.version IS NULL
    OR OLD.changeset_id = ${CHANGESET} AND coalesce(NEW.changeset_id = OLD.changeset_id, true)
  ) THEN
    RETURN coalesce(NEW, OLD);
  END IF;
  RAISE 'History is append-only: only the role % may change or remove versions.', ${literal(role)}
    USING ERRCODE = '${APPEND_ONLY}';
END`;
  const triggers = [
    { table, name: "versioning_guard_rows", timing: `UPDATE OR DELETE ON ${table.sql.text} FOR EACH ROW` },
    { table, name: "versioning_guard_truncate", timing: `TRUNCATE ON ${table.sql.text} FOR EACH STATEMENT` },
  ];
  return {
    triggers,
    create: [
      // Fails at once if there is no such role.
      `SELECT pg_has_role(${literal(role)}, 'USAGE')`,
      createRoutine(`${routine}()`, "trigger", [], body),
      fixSearchPath(table, `${routine}()`),
      ...triggers.map(
        ({ name, timing }) =>
          `CREATE TRIGGER ${name} BEFORE ${timing} EXECUTE FUNCTION ${routine}(${literal(fingerprint)})`,
      ),
    ],
    drop: [dropRoutine(table, `${routine}()`)],
  };
}
