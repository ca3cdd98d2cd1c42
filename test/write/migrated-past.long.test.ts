import { randomUUID } from "node:crypto";
import fc from "fast-check";
import { type DataSource, EntitySchema, type EntitySchemaColumnOptions } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import type { DatabaseKind } from "../support/database-kinds";
import { describeEachDatabase, type TestDatabase } from "../support/databases";
import { expectError } from "../support/refusals";

type Row = Record<string, any>;

/** A value of a column's first type, and what becomes of it. */
interface Sample {
  value: unknown;
  /** How history shows it after the migration. Default: as it is stored. */
  reads?: unknown;
  /** What the migration gives a row in its place, if it does not fit. */
  replacement?: unknown;
  /** Whether the table takes it back although it was replaced. */
  writable?: boolean;
}

interface Migration {
  before: EntitySchemaColumnOptions;
  after: EntitySchemaColumnOptions;
  samples: Sample[];
  /** A value of the second type. */
  later: unknown;
}

function cipher(key: string) {
  return {
    to: (value: unknown) => value && `${key}:${randomUUID()}:${value}`,
    from(stored: string | null) {
      if (stored && !stored.startsWith(key)) throw new Error("Wrong key");
      return stored && stored.split(":")[2];
    },
  };
}

function migrationsOn(kind: DatabaseKind): Record<string, Migration> {
  const isLoose = kind === "sqlite";
  const digits = (text: string) => (isLoose ? Number(text) : text);
  const text = { type: "varchar", length: 100 } as const;
  const enumOf = (...values: string[]) => ({ type: isLoose ? "simple-enum" : "enum", enum: values }) as const;
  return {
    stock: {
      before: { type: "int" },
      after: { type: "bigint" },
      samples: [5, -7].map((value) => ({ value, reads: digits(String(value)) })),
      later: digits("5000000000"),
    },
    price: {
      before: { type: "decimal", precision: 12, scale: 2 },
      after: { type: "decimal", precision: 12, scale: 4 },
      samples: ["2.50", "0.05"].map((value) => ({ value: digits(value), reads: digits(`${value}00`) })),
      later: digits("1.2345"),
    },
    weight: {
      before: { type: "decimal", precision: 12, scale: 2 },
      after: { type: "int" },
      samples: [
        { value: digits("3.00"), reads: 3 },
        { value: digits("1.50"), replacement: 2, writable: isLoose },
      ],
      later: 9,
    },
    status: {
      before: enumOf("open", "parked", "done"),
      after: enumOf("open", "done", "late"),
      samples: [{ value: "open" }, { value: "done" }, { value: "parked", replacement: "open" }],
      later: "late",
    },
    code: {
      before: text,
      after: { type: "int" },
      samples: [
        { value: "12", reads: 12 },
        { value: "12abc", replacement: null, writable: isLoose },
      ],
      later: 0,
    },
    live: {
      before: text,
      after: { type: Boolean },
      samples: [
        { value: "Y", reads: true },
        { value: "N", reads: false },
        { value: "maybe", replacement: false },
      ],
      later: true,
    },
    note: {
      before: text,
      after: { type: kind === "postgres" ? "jsonb" : "simple-json" },
      samples: [
        { value: '{"a":2,"b":[1]}', reads: { a: 2, b: [1] } },
        { value: '{"a":[1,2]', replacement: null },
      ],
      later: [true],
    },
    due: {
      before: text,
      after: { type: "date" },
      samples: [{ value: "2024-02-29" }, { value: "2023-02-29", replacement: null, writable: isLoose }],
      later: "2030-01-01",
    },
    label: {
      before: text,
      after: { type: "varchar", length: 5 },
      samples: [{ value: "short" }, { value: "rather long", replacement: "rathe", writable: isLoose }],
      later: "new",
    },
    secret: {
      before: { ...text, transformer: cipher("first") },
      after: { ...text, transformer: cipher("second") },
      samples: ["a", "b"].map((value) => ({ value, reads: expect.stringMatching(/^first:/), replacement: value })),
      later: "c",
    },
  };
}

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
  Item!: EntitySchema<Row>;
  dataSource!: DataSource;
  versions!: VersionRepository;

  constructor(
    readonly db: TestDatabase,
    readonly storage: "snapshot" | "diff",
  ) {
    this.migrations = migrationsOn(db.kind);
  }

  get fields() {
    return Object.keys(this.migrations);
  }

  get rows() {
    return [...this.past].flatMap(([id, states]) => (states.at(-1) ? [[id, states.at(-1)!] as const] : []));
  }

  async start(how: "open" | "connect") {
    const columns = this.fields.map((field) => {
      const { before, after } = this.migrations[field];
      return [field, { ...(this.migrated.has(field) ? after : before), nullable: true }];
    });
    const id = { primary: true, type: this.migrated.has("id") ? "uuid" : "int" } as const;
    this.Item = new EntitySchema<Row>({ name: "item", columns: { id, ...Object.fromEntries(columns) } });
    const options = { entities: [this.Item], storage: this.storage };
    ({ dataSource: this.dataSource, versions: this.versions } = await this.db[how]([this.Item], options));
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
    const id = this.migrated.has("id") ? randomUUID() : this.past.size + 1;
    const cells = Object.fromEntries(this.fields.map((field, index) => [field, this.cell(field, dice[index])]));
    await this.dataSource.manager.insert(this.Item, { id, ...this.shown(cells) });
    this.past.set(id, [cells]);
  }

  async update(dice: number[]) {
    const [id, cells] = this.rows[dice[0] % this.rows.length];
    const fields = this.fields.filter((_, index) => dice[index] % 3 === 0);
    const next = { ...cells, ...Object.fromEntries(fields.map((field) => [field, this.cell(field, dice[1])])) };
    const changed = fields.filter((field) => !isEqual(this.shown(cells)[field], this.shown(next)[field]));
    if (changed.length === 0) return;
    await this.dataSource.manager.update(this.Item, { id }, pick(this.shown(next), changed));
    this.past.get(id)!.push({ ...cells, ...pick(next, changed) });
  }

  /** Reverts two fields, which either works or is refused in the name of one of them. */
  async revert(dice: number[]) {
    const [id, cells] = this.rows[dice[0] % this.rows.length];
    const states = this.past.get(id)!;
    const number = (dice[1] % states.length) + 1;
    const then = states[number - 1]!;
    const fields = this.fields.filter((_, index) => index % 5 === dice[2] % 5);
    const isUnfit = (field: string) => {
      const cell = then[field];
      return this.migrated.has(field) && "replacement" in cell && !cell.writable;
    };
    const revert = () => this.versions.revert<Row>([this.Item, id], number, { fields });
    const unfit = fields.find(isUnfit);
    if (unfit) return expectError(revert, "SCHEMA_MISMATCH", `${unfit} = "`, `version ${number}`);
    const next = { ...cells, ...pick(then, fields) };
    expect(await revert()).toEqual({ id, ...this.shown(next) });
    if (!isEqual(this.shown(cells), this.shown(next))) states.push(next);
  }

  /** Changes one column, past the plugin, as a migration does. */
  async migrate(field: string) {
    const rows = this.rows;
    await this.dataSource.destroy();
    this.migrated.add(field);
    await this.start("connect");
    const plain = await this.db.connectPlain([this.Item]);
    await plain.query("DELETE FROM item");
    await plain.synchronize();

    const expected: Row[] = [];
    for (const [id, cells] of rows) {
      const isReplaced = field !== "id" && "replacement" in cells[field];
      const next = isReplaced ? { ...cells, [field]: { value: cells[field].replacement, isLater: true } } : cells;
      const key = field === "id" ? randomUUID() : id;
      await plain.manager.insert(this.Item, { id: key, ...this.shown(next) });
      const problem = { entityType: "item", entityId: String(id) };
      if (field === "id") {
        expected.push({ ...problem, kind: "missing" }, { ...problem, entityId: key, kind: "untracked" });
        this.past.get(id)!.push(null);
        this.past.set(key, [next]);
      } else if (isReplaced) {
        expected.push({ ...problem, kind: "differs", fields: [field] });
        this.past.get(id)!.push(next);
      }
    }
    await plain.destroy();
    // Only a value that the migration replaced is a difference.
    const { problems } = await this.versions.verify(this.Item, { record: true });
    expect(sorted(problems, "entityId")).toEqual(sorted(expected, "entityId"));
  }

  async readEverything() {
    const { versions, Item } = this;
    const last = await versions.createQueryBuilder("v").orderBy("v.id", "DESC").limit(1).getOneOrFail();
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
      const parked = versions.asOf(Item, changesetId, "item").where("item.status = 'parked' OR item.code = '12'");
      expect(await parked.getCount()).toBe(then.filter((row) => row.status === "parked" || row.code == 12).length);
    }
    const all = [...this.past].flatMap(([id, states]) =>
      states.flatMap((cells, index) => (cells ? [{ ...entity(id, cells), version: index + 1 }] : [])),
    );
    const rows = await versions.allVersions(Item, "item").orderBy("item.version").getMany();
    expect(loaded(rows)).toMatchObject(sorted(all, "id"));
    expect((await versions.verify(Item)).problems).toEqual([]);
    for (const [id, states] of this.past) await this.readRecord(id, states);
  }

  async readRecord(id: number | string, states: (Cells | null)[]) {
    const { versions, Item } = this;
    const record = [Item, id] as const;
    const history = await versions.history<Row>(record);
    const shown = states.map((cells, index) => this.shown(cells ?? states[index - 1]!));
    expect(history.map((version) => pick(version.toEntity(), this.fields))).toEqual(shown);

    // Without the old key, nothing tells whether two ciphertexts hold the same value.
    const plain = this.fields.filter((field) => field !== "secret");
    for (const [index, version] of history.entries()) {
      if (index === 0 || !states[index]) continue;
      const changed = plain.filter((field) => !isEqual(shown[index - 1][field], shown[index][field]));
      const changes = changed.map((field) => [field, { old: shown[index - 1][field], new: shown[index][field] }]);
      const diff = await versions.diff<Row>(record, index, index + 1, { ignore: ["secret"] });
      expect(diff.changes).toEqual(Object.fromEntries(changes));
      expect(pick(version.changes, plain)).toEqual(diff.changes);
      expect(diff.toText() === "").toBe(changed.length === 0);
    }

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
    if (!states.at(-1)) return;
    expect(await versions.preview<Row>(record, 1)).toEqual({ id, ...shown[0] });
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
  // MIGRATION_SEED plays the migrations in another order, with other writes between them.
  const seed = Number(process.env.MIGRATION_SEED ?? 2);

  it(`reads whole after every step (seed ${seed})`, async () => {
    const app = new Application(db, seed % 2 ? "snapshot" : "diff");
    const columns = ["id", ...app.fields];
    const [order] = fc.sample(fc.shuffledSubarray(columns, { minLength: columns.length }), { seed, numRuns: 1 });
    const rolls = fc.sample(fc.array(fc.noBias(fc.nat(999)), { minLength: 10, maxLength: 10 }), {
      seed,
      numRuns: 99,
    });
    const roll = () => rolls.pop()!;

    await app.start("open");
    // The first three records have every sample between them.
    const steps: (() => Promise<unknown>)[] = [0, 1, 2].map((dice) => () => app.create(Array(10).fill(dice)));
    const update = () => app.update(roll());
    steps.push(update, update);
    const revert = () => app.revert(roll());
    for (const [index, column] of order.entries()) steps.push(() => app.migrate(column), index % 3 ? revert : update);
    steps.push(() => app.create(roll()));
    for (const step of steps) {
      await step();
      await app.readEverything();
    }
  }, 300_000);
});
