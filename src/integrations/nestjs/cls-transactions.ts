import type { ModulesContainer } from "@nestjs/core";
import type { DataSource, EntityManager } from "typeorm";
import { dataSourceOf, sharedIdentityOf } from "../../base/typeorm/metadata";

/** What is used of the `TransactionHost` of `@nestjs-cls/transactional`. With another adapter, `tx` is no manager. */
interface TransactionHost {
  isTransactionActive(): boolean;
  readonly tx: Partial<EntityManager>;
}

/** A stand-in for the DataSource whose `manager` is that of the `@Transactional()` call that is running, if any. */
export function joiningClsTransactions(dataSource: DataSource, modules: ModulesContainer): DataSource {
  // Found by name, so that the package need not be installed. Each named connection has a host of its own.
  const providers = [...modules.values()]
    .flatMap((module) => [...module.providers.values()])
    .filter(({ metatype }) => metatype?.name === "TransactionHost");
  if (providers.length === 0) return dataSource;

  const manager = (): EntityManager => {
    for (const { instance } of providers) {
      const host = (instance ?? {}) as Partial<TransactionHost>;
      // Until Nest has constructed a provider, its instance is an empty object with its methods.
      const tx = Object.keys(host).length > 0 && host.isTransactionActive?.() ? host.tx : undefined;
      if (!tx?.queryRunner) continue;
      if (sharedIdentityOf(dataSourceOf(tx)) === sharedIdentityOf(dataSource)) return tx as EntityManager;
    }
    return dataSource.manager;
  };
  return Object.create(dataSource, { manager: { get: manager } }) as DataSource;
}
