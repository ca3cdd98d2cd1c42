import { randomBytes } from "node:crypto";
import type { DataSource, EntityManager } from "typeorm";
import type { TestDatabase } from "./databases";

/** The name of a PostgreSQL role without privileges, which exists while the block's tests run. */
export function throwawayRole(db: TestDatabase): string {
  const role = `versioned_test_${randomBytes(8).toString("hex")}`;
  beforeAll(async () => void (await (await db.connectPlain([])).query(`CREATE ROLE ${role}`)));
  afterAll(async () => void (await (await db.connectPlain([])).query(`DROP OWNED BY ${role}; DROP ROLE ${role}`)));
  return role;
}

/** Runs `work` in a transaction that begins with the statement `setting`. */
export function withSetting<T>(
  dataSource: DataSource,
  setting: string,
  work: (manager: EntityManager) => Promise<T>,
): Promise<T> {
  return dataSource.transaction(async (manager) => {
    await manager.query(setting);
    return work(manager);
  });
}
