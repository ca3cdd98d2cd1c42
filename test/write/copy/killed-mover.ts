// Moves the orders of the batch "killed", five to a transaction, and dies between the second insert and its delete.
import "reflect-metadata";
import { DataSource } from "typeorm";
import { VersionRepository, withVersioning } from "typeorm-versioned";
import { ArchivedOrder, Order, orders } from "./orders";

async function main(): Promise<void> {
  const dataSource = new DataSource(withVersioning({ ...JSON.parse(process.argv[2]), entities: orders }));
  await dataSource.initialize();
  let deletes = 0;
  dataSource.logger.logQuery = (query) => {
    if (/^\s*DELETE FROM .order. /.test(query) && ++deletes === 2) process.kill(process.pid, "SIGKILL");
  };
  const options = { where: { batch: "killed" }, atomic: false, batchSize: 5 };
  await new VersionRepository(dataSource).move(Order, ArchivedOrder, options);
  await dataSource.destroy();
}

void main();
