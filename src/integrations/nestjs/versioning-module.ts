import { AsyncLocalStorage } from "node:async_hooks";
import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
} from "@nestjs/common";
import { APP_INTERCEPTOR, ModulesContainer } from "@nestjs/core";
import { getDataSourceToken } from "@nestjs/typeorm";
import type { DataSource } from "typeorm";
import { canKeepHistory } from "../../dialects/dialect-for";
import { VersionRepository } from "../../index";
import { joiningClsTransactions } from "./cls-transactions";
import { ContextInterceptor, type RequestTenants } from "./context-interceptor";
import type { VersioningModuleOptions } from "./module-options";
import { getVersionRepositoryToken } from "./repository-token";

interface Named {
  /** The DataSource's name, as given to `TypeOrmModule`. Default: the unnamed one. */
  name?: string;
}

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } = new ConfigurableModuleBuilder<VersioningModuleOptions>()
  .setFactoryMethodName("createVersioningOptions")
  .build();

/**
 * Makes `VersionRepository` injectable everywhere, and records what each request writes under its user.
 *
 * @example
 * imports: [TypeOrmModule.forRoot(withVersioning({ type: "postgres", url })), VersioningModule.forRoot()]
 */
@Module({})
export class VersioningModule {
  /** Import it once for each DataSource. */
  static forRoot({ name, ...options }: VersioningModuleOptions & Named = {}): DynamicModule {
    return moduleFor(name, ConfigurableModuleClass.register(options));
  }

  /** `forRoot()` with options that come from other providers: `useFactory`, `useClass` or `useExisting`. */
  static forRootAsync({
    name,
    ...options
  }: ConfigurableModuleAsyncOptions<VersioningModuleOptions, "createVersioningOptions"> & Named): DynamicModule {
    return moduleFor(name, ConfigurableModuleClass.registerAsync(options));
  }
}

function moduleFor(name: string | undefined, { imports, providers = [] }: DynamicModule): DynamicModule {
  const tenants: RequestTenants = new AsyncLocalStorage();
  const repository = {
    provide: getVersionRepositoryToken(name),
    inject: [getDataSourceToken(name), MODULE_OPTIONS_TOKEN, ModulesContainer],
    useFactory(dataSource: DataSource, options: VersioningModuleOptions, modules: ModulesContainer): VersionRepository {
      const versions = new VersionRepository(joiningClsTransactions(dataSource, modules));
      // This throws for an application that forgot withVersioning(), which must not go on to write with no history.
      if (dataSource.isInitialized && canKeepHistory(dataSource)) versions.createQueryBuilder();
      return options.tenant ? versions.forTenant(() => tenants.getStore()) : versions;
    },
  };
  const interceptor = {
    provide: APP_INTERCEPTOR,
    inject: [MODULE_OPTIONS_TOKEN],
    useFactory: (options: VersioningModuleOptions) => new ContextInterceptor(options, tenants),
  };
  return {
    module: VersioningModule,
    global: true,
    imports,
    providers: [...providers, repository, interceptor],
    exports: [repository.provide],
  };
}
