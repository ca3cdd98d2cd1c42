import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import * as typeorm from "typeorm";
import { Column, DataSource, Entity, InsertQueryBuilder, PrimaryGeneratedColumn } from "typeorm";
import * as first from "typeorm-versioned";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { RELEASE } from "../../subscribers/copies";
import { describeEachDatabase } from "../support/databases";

/** Loads modules of the package anew, beside the same TypeORM or one of their own. */
function loadCopy<T>(load: () => T, sameTypeorm = true): T {
  let loaded!: T;
  jest.isolateModules(() => {
    if (sameTypeorm) jest.doMock("typeorm", () => typeorm);
    loaded = load();
    jest.dontMock("typeorm");
  });
  return loaded;
}

const main = (): typeof first => jest.requireActual("typeorm-versioned");

function userClass({ Versioned, VersionIgnore }: typeof first) {
  @Entity("member")
  @Versioned()
  class User {
    @PrimaryGeneratedColumn() id!: number;
    @Column("varchar") name!: string;
    @Column("varchar") @VersionIgnore() password!: string;
  }
  return User;
}

it("knows its own release", () => {
  expect(RELEASE).toBe(jest.requireActual("../../package.json").version);
});

describeEachDatabase(
  "a second copy of the package",
  (db) => {
    it("works as the first one does, and wraps TypeORM no further", async () => {
      const [viewer, second, errors] = loadCopy(() => [
        jest.requireActual("typeorm-versioned/viewer"),
        main(),
        jest.requireActual("../../src/base/errors"),
      ]);
      expect(errors.VersioningError).not.toBe(first.VersioningError);
      const User = userClass(second);
      const { dataSource } = await db.open([User]);
      const { execute } = InsertQueryBuilder.prototype;
      second.withVersioning(db.options());
      expect(InsertQueryBuilder.prototype.execute).toBe(execute);

      await second.withVersionContext({ actor: "editor" }, () =>
        dataSource.manager.insert(User, { name: "A", password: "secret" }),
      );
      await second.withoutVersioning(() => dataSource.manager.update(User, 1, { name: "B" }));
      const versions = new second.VersionRepository(dataSource);
      const history = await versions.history([User, 1]);
      expect(history.map(({ actorId, state }) => [actorId, state])).toEqual([["editor", { id: 1, name: "A" }]]);
      expect(history[0]).toBeInstanceOf(second.EntityVersion);
      await expect(versions.revert([User, 1], 9)).rejects.toBeInstanceOf(second.VersioningError);
      expect(viewer.createHistoryViewer).toBe(createHistoryViewer);
    });

    it("shares decorators, context and errors even if it has a TypeORM of its own", async () => {
      const other = loadCopy(main, false);
      expect(other.VersionRepository).not.toBe(first.VersionRepository);
      const User = userClass(other);
      const { dataSource, versions } = await db.open([User]);
      await other.withVersionContext({ actor: "editor" }, () =>
        dataSource.manager.insert(User, { name: "A", password: "secret" }),
      );
      const { actorId, state } = (await versions.get([User, 1], 1))!;
      expect([actorId, state]).toEqual(["editor", { id: 1, name: "A" }]);
      await expect(versions.revert([User, 1], 9)).rejects.toBeInstanceOf(other.VersioningError);
      expect(new Error("Another")).not.toBeInstanceOf(other.VersioningError);
    });
  },
  ["sqlite"],
);

describeEachDatabase(
  "a copy of the first release, which shares nothing",
  (db) => {
    // The modules by which that release is recognized, with the exports that are read.
    const FILES = {
      "decorators/registry.js": "exports.versionedClasses = new WeakMap(); exports.ignoredProperties = new WeakMap();",
      "decorators/cloneable.js": "exports.cloneableEntities = new WeakMap();",
      "src/typeorm/install.js": "exports.settingsAmong = (options) => options.extra?.ofOldCopy;",
    };
    let folder: string;
    let registry: Record<string, WeakMap<object, unknown>>;
    beforeAll(() => {
      folder = realpathSync(mkdtempSync(join(tmpdir(), "versioned-old-")));
      [registry] = Object.entries(FILES).map(([name, text]) => {
        const file = join(folder, "dist", name);
        mkdirSync(dirname(file), { recursive: true });
        writeFileSync(file, text);
        return jest.requireActual<any>(file);
      });
    });
    afterAll(() => rmSync(folder, { recursive: true }));
    afterEach(() => jest.restoreAllMocks());
    const refusal = () => ({ code: "NOT_SET_UP", message: expect.stringContaining(folder) });

    it("keeps a DataSource from starting if it decorated one of its entities", async () => {
      const User = userClass({ ...first, VersionIgnore: () => () => undefined });
      registry.ignoredProperties.set(User, new Set(["password"]));
      await expect(db.open([User])).rejects.toMatchObject(refusal());
    });

    it("keeps a DataSource of its own from starting if this copy decorated one of its entities", async () => {
      const dataSource = new DataSource({ ...db.options(), entities: [userClass(first)], extra: { ofOldCopy: true } });
      await expect(dataSource.initialize()).rejects.toMatchObject(refusal());
    });

    it("is only warned of if each keeps to its own entities", async () => {
      const warn = jest.spyOn(process, "emitWarning").mockImplementation();
      await db.open([userClass(first)]);
      expect(warn.mock.calls).toEqual([[expect.stringContaining(folder), { code: "TYPEORM_VERSIONED_COPIES" }]]);
    });
  },
  ["sqlite"],
);
