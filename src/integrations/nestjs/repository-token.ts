import { Inject } from "@nestjs/common";
import { VersionRepository } from "../../index";

/** The injection token of a DataSource's `VersionRepository`. For the default DataSource it is the class itself. */
export function getVersionRepositoryToken(name = "default"): string | typeof VersionRepository {
  return name === "default" ? VersionRepository : `${name}VersionRepository`;
}

/** Injects the `VersionRepository` of a named DataSource. The default one needs no decorator. */
export function InjectVersionRepository(name?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getVersionRepositoryToken(name));
}
