import { randomUUID } from "node:crypto";
import fc from "fast-check";
import { ChildEntity, Column, type DataSource, Entity, PrimaryColumn, TableInheritance } from "typeorm";
import { migrateHistory, type VersionRepository } from "typeorm-versioned";
import { alterColumn, type Migration, migrationsOn, type Sample } from "../fixtures/migrations";
import { createVersionTableIn, describeEachDatabase, type TestDatabase } from "../support/databases";
import { expectError } from "../support/refusals";

type Row = Record<string, any>;

/** A value in the model: a sample, or one that was written after its column's migration. */
type Cell = Sample & { isLater?: boolean };
type Cells = Record<string, Cell>;

/** An application that writes and migrates, beside a model of all that its history should show. */
class Application {
  readonly migrations: Record<string, Migration>;
  readonly migrated = new Set<string>();
  /** The states of each record's versions; `null` for a deletion. */
  readonly past = new Map<number | string, (Cells | null)[]>();
  /** How many versions each record had after each step. */
  readonly moments: { changesetId: string; counts: Map<number | string, number> }[] = [];
  keyType: "int" | "bigint" | "varchar" | "uuid" = "int";
  schema?: string;
  hasSeparateTable = false;
  Item!: new () => Row;
  /** The item's class, and that of its subclass if it has one. */
  entities!: (new () => Row)[];
  dataSource!: DataSource;
  versions!: VersionRepository;

  constructor(
    readonly db: TestDatabase,
    readonly storage: "snapshot" | "diff",
    readonly fields: string[],
  ) {
    this.migrations = migrationsOn(db.kind);
  }

  get rows() {
    return [...this.past].flatMap(([id, states]) => (states.at(-1) ? [[id, states.at(-1)!] as const] : []));
  }

  /** Makes the classes of the release that follows the migrations so far. */
  defineEntities() {
    class Item {}
    Entity("item")(Item);
    PrimaryColumn(this.keyType, this.keyType === "varchar" ? { length: 36 } : {})(Item.prototype, "id");
    for (const field of this.fields) {
      const { before, after } = this.migrations[field];
      Column({ ...(this.migrated.has(field) ? after : before), nullable: true })(Item.prototype, field);
    }
    this.Item = Item;
    this.entities = [Item];
    if (!this.fields.includes("kind")) return;
    class Child extends Item {}
    TableInheritance({ column: { name: "kind", type: "varchar", length: 100 } })(Item);
    ChildEntity(this.cell("kind", 0).value)(Child);
    this.entities.push(Child);
  }

  async start(how: "open" | "connect") {
    this.defineEntities();
    const separateTables = this.hasSeparateTable ? [{ name: "item_history", entities: [this.Item] }] : [];
    const options = { entities: [this.Item], storage: this.storage, separateTables };
    const opened = await this.db[how](this.entities, options, { schema: this.schema });
    ({ dataSource: this.dataSource, versions: this.versions } = opened);
  }

  /** Stops the application, migrates without the plugin, and starts the next release. */
  async deploy(migration: (plain: DataSource, table: string) => Promise<unknown>) {
    await this.dataSource.destroy();
    this.defineEntities();
    const plain = await this.db.connectPlain(this.entities, { schema: this.schema });
    await migration(plain, plain.entityMetadatas[0].tablePath);
    await plain.destroy();
    await this.start("connect");
  }

  /** A key as today's entity holds it. */
  key(id: number | string) {
    return this.keyType === "bigint" && this.db.kind !== "sqlite" ? String(id) : id;
  }

  shown(cells: Cells): Row {
    const show = (field: string, cell: Cell) =>
      this.migrated.has(field) && "reads" in cell && !cell.isLater ? cell.reads : cell.value;
    return Object.fromEntries(this.fields.map((field) => [field, show(field, cells[field])]));
  }

  cell(field: string, dice: number): Cell {
    const { samples, later } = this.migrations[field];
    return this.migrated.has(field) ? { value: later, isLater: true } : samples[dice % samples.length];
  }

  async create(dice: number[]) {
    const id = ["int", "bigint"].includes(this.keyType) ? this.past.size + 1 : randomUUID();
    const cells = Object.fromEntries(this.fields.map((field, index) => [field, this.cell(field, dice[index])]));
    await this.dataSource.manager.insert(this.entities.at(-1)!, { id, ...this.shown(cells) });
    this.past.set(id, [cells]);
  }

  async update(dice: number[]) {
    const [id, cells] = this.rows[dice[0] % this.rows.length];
    const fields = this.fields.filter((_, index) => dice[index] % 2 === 0);
    const next = { ...cells, ...Object.fromEntries(fields.map((field) => [field, this.cell(field, dice[1])])) };
    const changed = fields.filter((field) => !isEqual(this.shown(cells)[field], this.shown(next)[field]));
    if (changed.length === 0) return;
    await this.dataSource.manager.update(this.Item, { id }, pick(this.shown(next), changed));
    this.past.get(id)!.push({ ...cells, ...pick(next, changed) });
  }

  /** Reverts some fields, which either works or is refused in the name of one of them. */
  async revert(dice: number[]) {
    const [id, cells] = this.rows[dice[0] % this.rows.length];
    const states = this.past.get(id)!;
    const number = (dice[1] % states.length) + 1;
    const then = states[number - 1]!;
    const fields = this.fields.filter((_, index) => index % 2 === dice[2] % 2);
    const isUnfit = (field: string) => {
      const cell = then[field];
      return this.migrated.has(field) && "replacement" in cell && !cell.writable;
    };
    const revert = () => this.versions.revert<Row>([this.Item, id], number, { fields });
    const unfit = fields.find(isUnfit);
    if (unfit) return expectError(revert, "SCHEMA_MISMATCH", `${unfit} = "`, `version ${number}`);
    const next = { ...cells, ...pick(then, fields) };
    expect(await revert()).toEqual({ id: this.key(id), ...this.shown(next) });
    if (!isEqual(this.shown(cells), this.shown(next))) states.push(next);
  }

  async migrateColumn(field: string) {
    const { update } = this.migrations[field];
    this.migrated.add(field);
    await this.deploy(async (plain, table) => {
      if (update) await plain.query(`UPDATE ${table} SET ${update}`);
      await alterColumn(plain, this.db.kind, field);
    });
    // Only a value that the migration replaced is a difference.
    const replaced = this.rows.filter(([, cells]) => "replacement" in cells[field]);
    for (const [id, cells] of replaced) {
      this.past.get(id)!.push({ ...cells, [field]: { value: cells[field].replacement, isLater: true } });
    }
    await this.recordProblems(replaced.map(([id]) => ({ entityId: String(id), kind: "differs", fields: [field] })));
  }

  async widenKey() {
    this.keyType = "bigint";
    await this.deploy((plain) => alterColumn(plain, this.db.kind, "id"));
  }

  async replaceKeys() {
    const keys = this.rows.map(([id, cells]) => ({ id, cells, uuid: randomUUID() }));
    this.keyType = "varchar";
    await this.deploy(async (plain, table) => {
      await alterColumn(plain, this.db.kind, "id");
      for (const { id, uuid } of keys) await plain.query(`UPDATE ${table} SET id = '${uuid}' WHERE id = '${id}'`);
      if (this.db.kind !== "postgres") return;
      await plain.query(`ALTER TABLE ${table} ALTER id TYPE uuid USING id::uuid`);
      this.keyType = "uuid";
    });
    for (const { id, cells, uuid } of keys) {
      this.past.get(id)!.push(null);
      this.past.set(uuid, [cells]);
    }
    await this.recordProblems(
      keys.flatMap(({ id, uuid }) => [
        { entityId: String(id), kind: "missing" },
        { entityId: uuid, kind: "untracked" },
      ]),
    );
  }

  /** Each call takes the next step: the option is added, the tables move, and their schema is renamed. */
  async changeSchema() {
    const moves = ["item", "entity_version"].map((table) => `ALTER TABLE ${table} SET SCHEMA app`);
    if (this.fields.includes("status")) moves.push("ALTER TYPE item_status_enum SET SCHEMA app");
    const steps = { public: [], app: ["CREATE SCHEMA app", ...moves], shop: ["ALTER SCHEMA app RENAME TO shop"] };
    const [schema, statements] = Object.entries(steps)[Object.keys(steps).indexOf(this.schema!) + 1];
    this.schema = schema;
    await this.deploy(async (plain) => {
      for (const statement of statements) await plain.query(statement);
    });
  }

  /** The first call gives the entity a version table of its own, and the second moves its history there. */
  async separateHistory() {
    if (this.hasSeparateTable) {
      const runner = this.dataSource.createQueryRunner();
      return migrateHistory(runner, "item", { moveTo: "item_history" }).finally(() => runner.release());
    }
    this.hasSeparateTable = true;
    await this.dataSource.destroy();
    await this.start("connect");
    await createVersionTableIn(this.dataSource);
  }

  async recordProblems(expected: Row[]) {
    const { problems } = await this.versions.verify(this.Item, { record: true });
    const named = expected.map((problem) => ({ entityType: "item", ...problem }));
    expect(sorted(problems, "entityId")).toEqual(sorted(named, "entityId"));
  }

  async readEverything() {
    const { versions, Item } = this;
    const last = await versions.createQueryBuilder("v", Item).orderBy("v.id", "DESC").limit(1).getOneOrFail();
    if (last.changesetId !== this.moments.at(-1)?.changesetId) {
      const counts = new Map([...this.past].map(([id, states]) => [id, states.length]));
      this.moments.push({ changesetId: last.changesetId, counts });
    }
    const entity = (id: number | string, cells: Cells): Row => ({ id: String(id), ...this.shown(cells) });
    const loaded = (rows: Row[]) =>
      sorted(
        rows.map((row) => ({ ...row, id: String(row.id) })),
        "id",
      );

    for (const { changesetId, counts } of this.moments) {
      const then = [...counts].flatMap(([id, count]) => {
        const cells = this.past.get(id)![count - 1];
        return cells ? [entity(id, cells)] : [];
      });
      expect(loaded(await versions.asOf(Item, changesetId, "item").getMany())).toEqual(sorted(then, "id"));
      for (const [field, value] of Object.entries({ status: "parked", code: "12" })) {
        if (!this.fields.includes(field)) continue;
        const found = versions.asOf(Item, changesetId, "item").where(`item.${field} = '${value}'`);
        expect(await found.getCount()).toBe(then.filter((row) => String(row[field]) === value).length);
      }
    }
    const all = [...this.past].flatMap(([id, states]) =>
      states.flatMap((cells, index) => (cells ? [{ ...entity(id, cells), version: index + 1 }] : [])),
    );
    const rows = await versions.allVersions(Item, "item").orderBy("item.version").getMany();
    expect(loaded(rows)).toMatchObject(sorted(all, "id"));
    expect(await versions.verify()).toMatchObject({ ok: true, problems: [] });

    const total = [...this.past.values()].flat().length;
    expect(await versions.byActor(null, { take: 100 })).toHaveLength(total);
    const { items } = await versions.changesets({ take: 100 });
    const inChangesets = await Promise.all(items.map((changeset) => versions.changeset(changeset)));
    // The first version of a row that verify() found is a baseline, which changed nothing.
    const baselines = await versions.createQueryBuilder("v", Item).where({ event: "baseline" }).getCount();
    expect(inChangesets.flat().map((version) => version.changes)).toHaveLength(total - baselines);
    await Promise.all([...this.past].map(([id, states]) => this.readRecord(id, states)));

    // These read no values, so the oldest key stands for all.
    const record = [Item, 1] as const;
    expect([await versions.origin(record), await versions.offshoots(record)]).toEqual([null, []]);
    expect([await versions.movedFrom(record), await versions.movedTo(record)]).toEqual([null, null]);
    expect([await versions.drafts(record), await versions.redactions(record)]).toEqual([[], []]);
  }

  async readRecord(id: number | string, states: (Cells | null)[]) {
    const { versions, Item } = this;
    const record = [Item, id] as const;
    const history = await versions.history<Row>(record);
    const shown = states.map((cells, index) => this.shown(cells ?? states[index - 1]!));
    expect(history.map((version) => pick(version.toEntity(), this.fields))).toEqual(shown);
    const [first, last] = [history[0], history.at(-1)!];
    const iterated = [];
    for await (const version of versions.iterate(record)) iterated.push(version);
    expect(iterated).toEqual(history);
    expect((await versions.timeline(record)).items.flatMap((item) => item.versions)).toHaveLength(
      history.length - Number(first.event === "baseline"),
    );
    expect(await versions.get(record, new Date("2100-01-01"))).toEqual(last);
    expect(await versions.next(first)).toEqual(history[1] ?? null);
    expect(await versions.previous(last)).toEqual(history.at(-2) ?? null);
    const live = await versions.loadRecord(first);
    expect(live).toEqual(states.at(-1) && { id: this.key(id), ...shown.at(-1) });

    // Without the old key, nothing tells whether two ciphertexts hold the same value.
    const ignore = this.fields.filter((field) => field === "secret");
    const plain = this.fields.filter((field) => field !== "secret");
    for (const [index, version] of history.entries()) {
      if (index === 0 || !states[index]) continue;
      const changed = plain.filter((field) => !isEqual(shown[index - 1][field], shown[index][field]));
      const changes = changed.map((field) => [field, { old: shown[index - 1][field], new: shown[index][field] }]);
      const diff = await versions.diff<Row>(record, index, index + 1, { ignore });
      expect(diff.changes).toEqual(Object.fromEntries(changes));
      expect(pick(version.changes, plain)).toEqual(diff.changes);
      expect(diff.toText() === "").toBe(changed.length === 0);
    }

    const compared = await versions.compare(first, last, { ignore });
    const different = plain.filter((field) => !isEqual(shown[0][field], shown.at(-1)![field]));
    if (states.at(-1)) expect(Object.keys(compared.changes).sort()).toEqual(different.sort());

    const blame = await versions.blame<Row>(record);
    for (const field of plain) {
      const setters = shown.flatMap((row, index) =>
        index && isEqual(row[field], shown[index - 1][field]) ? [] : index + 1,
      );
      expect([field, blame[field].value, blame[field].version.version]).toEqual([
        field,
        shown.at(-1)![field],
        setters.at(-1),
      ]);
      expect(await versions.count(record, { field: field as never })).toBe(setters.length);
      if (shown[0][field] === null || !["stock", "price", "status", "code", "weight"].includes(field)) continue;
      const found = await versions.search(record, { field: field as never, new: shown[0][field] });
      const holders = setters.filter((number) => isEqual(shown[number - 1][field], shown[0][field]));
      expect([field, found.map(({ version }) => version).reverse()]).toEqual([field, holders]);
    }
    if (!live) return;
    expect(await versions.hasChanges(live)).toBe(false);
    expect(await versions.preview<Row>(record, 1)).toEqual({ id: this.key(id), ...shown[0] });
    expect((await versions.diff(record, "latest", "live")).changes).toEqual({});
    expect((await versions.snapshot(record)).version).toBe(states.length);
  }
}

function pick(row: Row, fields: string[]): Row {
  return Object.fromEntries(fields.filter((field) => field in row).map((field) => [field, row[field]]));
}

function sorted<T extends Row>(rows: T[], key: string): T[] {
  return [...rows].sort((first, second) => first[key].localeCompare(second[key]));
}

function isEqual(first: unknown, second: unknown): boolean {
  return JSON.stringify(first) === JSON.stringify(second);
}

describeEachDatabase("a history that lives through migrations", (db) => {
  // Four seeds share the migrations out. MIGRATION_SEED deals them anew, with other writes between them.
  const firstSeed = Number(process.env.MIGRATION_SEED ?? 0);
  const shuffled = <T>(items: T[], seed: number): T[] =>
    fc.sample(fc.shuffledSubarray(items, { minLength: items.length }), { seed, numRuns: 1 })[0];
  const columns = shuffled(Object.keys(migrationsOn(db.kind)), firstSeed);

  // Start-up warns of history that has yet to move to its separate table.
  beforeEach(() => void jest.spyOn(process, "emitWarning").mockImplementation());
  afterEach(() => jest.restoreAllMocks());

  it.each([0, 1, 2, 3].map((offset) => firstSeed + offset))(
    "reads whole after every step (seed %i)",
    async (seed) => {
      const share = seed % 4;
      const fields = columns.filter((_, index) => index % 4 === share);
      const app = new Application(db, seed % 2 ? "snapshot" : "diff", fields);
      const rolls = fc.sample(fc.array(fc.noBias(fc.nat(999)), { minLength: 3, maxLength: 3 }), { seed, numRuns: 99 });
      const roll = () => rolls.pop()!;

      type Step = () => Promise<unknown>;
      const others: Step[][] = [
        [() => app.widenKey()],
        [() => app.replaceKeys()],
        Array(2).fill(() => app.separateHistory()),
        Array(db.kind === "postgres" ? 3 : 0).fill(() => app.changeSchema()),
      ];
      const migrations = [...fields.map((field) => () => app.migrateColumn(field)), ...others[share]];
      const [update, revert] = [() => app.update(roll()), () => app.revert(roll())];
      const steps = shuffled(migrations, seed).flatMap((migration, index) => [migration, index % 3 ? revert : update]);

      await app.start("open");
      // The first two records have every sample between them.
      for (const dice of [0, 1]) await app.create(Array(3).fill(dice));
      for (const step of [update, ...steps, () => app.create(roll())]) {
        await step();
        await app.readEverything();
      }
    },
    120_000,
  );
});
