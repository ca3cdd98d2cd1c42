import { type Connection, connectionThrough } from "../../base/sql/connection";
import type { Table } from "../../model/table";
import type { ConnectionLock } from "../session/connection-lock";
import type { Session } from "../session/session";
import { CascadeWalker } from "./cascade-walker";
import { operate } from "./operate";
import { hiddenByRowSecurity } from "./row-security";
import { select } from "./selection";

/** Empties a table as `clear()` does, and records the end of every record that goes with it. */
export async function captureClear(
  session: Session,
  within: ConnectionLock,
  table: Table,
  cascade: boolean,
  plainly: () => Promise<void>,
): Promise<void> {
  if (!table.watched && !cascade) return plainly();
  const query: Connection["query"] = (statement) => session.take(within, () => session.db.query(statement), true);
  const outside: Connection = connectionThrough(query);
  await table.dialect.clear(outside, table, cascade, (tables, empty, lock) =>
    operate(
      session,
      within,
      async (operation) => {
        if (lock) await operation.db.query(lock);
        const walker = new CascadeWalker(operation, await operation.restricted());
        for (const each of tables.filter(({ watched }) => watched)) {
          // TRUNCATE obeys no policy.
          if (walker.restricted.has(each) || walker.restricted.has(each.link?.owner.parent as Table)) {
            if (operation.coordinator?.assignAll(each) === false) continue;
            const hiding = walker.restricted.has(each) ? each : each.link!.owner.parent;
            throw hiddenByRowSecurity(hiding, "reading all rows that clear() removes");
          }
          const selection = await select(operation, each, {}, "keys");
          for await (const rows of selection.pages()) await walker.noteBefore(each, rows, "delete");
        }
        await empty(operation.db);
      },
      { audible: true },
    ),
  );
}
