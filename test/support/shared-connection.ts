import type { DataSource } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { expectRefusal } from "./refusals";

/** One DataSource, which all tests of a block share. A `beforeAll` assigns it what `open()` gives. */
export class SharedConnection {
  dataSource!: DataSource;
  versions!: VersionRepository;

  get manager() {
    return this.dataSource.manager;
  }

  expectRefusal(call: () => unknown, code: string, ...words: (string | RegExp)[]): Promise<void> {
    return expectRefusal(this.dataSource, call, code, ...words);
  }
}
