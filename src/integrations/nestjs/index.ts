export type { VersioningModuleOptions } from "./module-options";
export { getVersionRepositoryToken, InjectVersionRepository } from "./repository-token";
export { VersioningModule } from "./versioning-module";
