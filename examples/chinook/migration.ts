import type { MigrationInterface, QueryRunner } from "typeorm";
import { createVersionTable, dropVersionTable } from "typeorm-versioned";

export class AddHistory1700000000000 implements MigrationInterface {
  up(queryRunner: QueryRunner): Promise<void> {
    return createVersionTable(queryRunner);
  }

  down(queryRunner: QueryRunner): Promise<void> {
    return dropVersionTable(queryRunner);
  }
}
