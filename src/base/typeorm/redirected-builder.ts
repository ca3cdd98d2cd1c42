import {
  type DataSource,
  type EntityMetadata,
  type ObjectLiteral,
  type QueryRunner,
  SelectQueryBuilder,
} from "typeorm";
import { VersioningError } from "../errors";
import { Parameter, type Sql } from "../sql/sql";
import { CorrectedRows, type Correction, type PlannedCorrection } from "./corrected-rows";
import { explainingClass } from "./explaining";
import type { ColumnMetadata, RelationMetadata } from "./metadata";
import { withoutDefaultCache } from "./uncached";

/** One place where a query reads a table. */
export interface TableUse {
  path: string;
  /** Escaped. */
  alias: string;
  /** How the builder writes one of its columns. */
  reference(column: { name: string }): string;
  metadata?: EntityMetadata;
  /** For a join along a relation: its `own` columns equal the `theirs` of an earlier use. */
  via?: { from: TableUse; own: ColumnMetadata[]; theirs: ColumnMetadata[] };
}

/** A query as its builder wrote it. */
export interface BuiltQuery {
  text: string;
  /** Its WHERE condition; empty for a subquery, whose parameters may yet change. */
  where: string;
  parameters: ObjectLiteral;
  /** Whether it reads a single table a single time. */
  isSimple: boolean;
  /** Whether TypeORM made it to load the keys of a relation. */
  isLoader: boolean;
  /** Whether it goes to the database as it is, and not into another query. */
  isSent: boolean;
}

/** What a builder reads in place of tables. */
export interface Redirection {
  /** For messages, such as `asOf()`. */
  call: string;
  /** A query to read instead, and a condition to add to its join. `undefined` leaves the table. */
  rowsOf(use: TableUse, query: BuiltQuery): { rows: Sql; on?: string } | undefined;
  /** Whether selecting a whole entity leaves this column out. */
  lacks(metadata: EntityMetadata, column: ColumnMetadata): boolean;
  /** Whether the rows of this column's table are from history, which may hold values that no longer decode. */
  isPast(column: ColumnMetadata): boolean;
  /** What to correct in the rows of an entity of which a query selects these columns. */
  correctionsOf(metadata: EntityMetadata, selected: ColumnMetadata[]): Correction[];
  /** Sends a query. */
  send<T>(runner: QueryRunner, query: () => Promise<T>): Promise<T>;
  /** What to throw for the error of a query, also of one that does not pass `send`. */
  explain(this: void, error: unknown): unknown;
}

interface Select {
  selection: string;
  aliasName: string;
}

const MARK = /\0([0-9a-f]*)\0 /g;
const WRITES = ["insert", "update", "delete", "softDelete", "restore", "relation"];

let named = 0;

/**
 * A builder whose tables are replaced by derived ones. Its clones and subqueries are of its own class, and the builders
 * that load relations for it come from its stand-in for the DataSource, so all of them read the same.
 */
export function redirectedBuilder(
  dataSource: DataSource,
  runner: QueryRunner | undefined,
  redirection: Redirection,
): SelectQueryBuilder<any> {
  const names = new Map<unknown, string>();
  const textOf = (part: string | Parameter | Sql): string => {
    if (typeof part === "string") return part;
    if (!(part instanceof Parameter)) return part.parts.map(textOf).join("");
    if (!names.has(part.value)) names.set(part.value, `versioning_past_${named++}`);
    return `:${names.get(part.value)}`;
  };

  const corrected = new CorrectedRows(dataSource.driver, (column) => redirection.isPast(column));
  /** The builders whose queries are being sent, and the corrections of each by alias. */
  const sending = new Map<object, Map<string, PlannedCorrection[]>>();

  class Redirected extends explainingClass(SelectQueryBuilder, redirection.explain) {
    getTableName(path: string): string {
      return `\0${Buffer.from(path).toString("hex")}\0`;
    }

    getQuery(): string {
      const text: string = super.getQuery();
      const { subQuery, parameters } = this.expressionMap;
      const places = placesIn(this, text);
      const where: string = subQuery ? "" : this.replacePropertyNamesForTheWholeQuery(this.createWhereExpression());
      const isSimple = !subQuery && places.length === 1;
      const query = {
        text,
        where: where.replace(/^ WHERE /, ""),
        parameters,
        isSimple,
        isLoader: this.isLoader,
        isSent: sending.has(this),
      };
      let [result, done] = ["", 0];
      for (const { use, start, end } of places) {
        const { rows, on } = redirection.rowsOf(use, query) ?? {};
        const table = rows ? `(${spacedCasts(textOf(rows))})` : super.getTableName(use.path);
        result += `${text.slice(done, start)}${table} ${use.alias}${on ? ` ON ${on} AND` : ""}`;
        done = end + (on ? " ON".length : 0);
      }
      return result + text.slice(done);
    }

    getParameters(): ObjectLiteral {
      // An outer builder may ask for these before it asks for the text.
      if (this.expressionMap.mainAlias) this.getQuery();
      return { ...super.getParameters(), ...Object.fromEntries([...names].map(([value, name]) => [name, value])) };
    }

    buildEscapedEntityColumnSelects(alias: string, metadata: EntityMetadata): unknown {
      const asked = new Set(this.expressionMap.selects.map((select: any) => select.selection));
      const columns = metadata.columns.filter(
        (column) => !redirection.lacks(metadata, column) || asked.has(`${alias}.${column.propertyPath}`),
      );
      const narrowed = Object.create(metadata, { columns: { value: columns } });
      const selects: Select[] = super.buildEscapedEntityColumnSelects(alias, narrowed);
      // One more column would change what is grouped or distinct, unless the whole entity is there anyway.
      const { groupBys, selectDistinct } = this.expressionMap;
      const plans = groupBys.length > 0 || (selectDistinct && !asked.has(alias)) ? undefined : sending.get(this);
      if (!plans) return selects;

      const selected = selects.flatMap(({ selection, aliasName }): PlannedCorrection["columns"] => {
        const column = columns.find((each) =>
          selection.includes(`${this.escape(alias)}.${this.escape(each.databaseName)}`),
        );
        return column ? [[aliasName, column]] : [];
      });
      const place = this.expressionMap.aliases.findIndex(({ name }: any) => name === alias);
      const planned = redirection
        .correctionsOf(
          metadata,
          selected.map(([, column]) => column),
        )
        .map((correction, index) => ({ correction, name: `history_correction_${place}_${index}`, columns: selected }));
      plans.set(alias, planned);
      return [
        ...selects,
        ...planned.map(({ correction, name }) => ({
          selection: correction.select(this.escape(alias)),
          aliasName: name,
        })),
      ];
    }

    loadRawResults(on: QueryRunner): Promise<unknown> {
      return redirection.send(on, async () => {
        const plans = new Map<string, PlannedCorrection[]>();
        sending.set(this, plans);
        // TypeORM builds the query before it awaits anything.
        const loading: Promise<ObjectLiteral[]> = super.loadRawResults(on);
        sending.delete(this);
        const rows = await loading;
        corrected.correct(rows, [...plans.values()].flat());
        return rows;
      });
    }
  }
  for (const method of WRITES) {
    Redirected.prototype[method] = (): never => {
      const message = `The builder of ${redirection.call} only reads, so it has no ${method}(). To write, use revert().`;
      throw new VersioningError("NOT_SUPPORTED", message);
    };
  }

  const create = (on?: QueryRunner): any => new (Redirected as any)(standIn, on);
  const standIn: DataSource = Object.create(withoutDefaultCache(dataSource), {
    driver: { value: corrected.driver },
    createQueryBuilder: { value: (on?: QueryRunner) => Object.assign(create(on), { isLoader: true }) },
    createQueryRunner: { value: dataSource.createQueryRunner.bind(dataSource) },
  });
  return create(runner);
}

/** TypeORM would take the type in `::text` for a parameter, if the query had one of that name. */
function spacedCasts(text: string): string {
  return text.replace(/'[^']*'|"[^"]*"|`[^`]*`|::/g, (match) => (match === "::" ? ":: " : match));
}

/** Where the marks of tables and their aliases are in a builder's text. */
function placesIn(builder: any, text: string): { use: TableUse; start: number; end: number }[] {
  const { aliases, joinAttributes } = builder.expressionMap;
  const uses = new Map<string, TableUse>();
  const places = [...text.matchAll(MARK)].map(({ 0: mark, 1: hex, index: start }) => {
    const after = start + mark.length;
    const found = aliases.find(({ name }: any) => {
      const escaped: string = builder.escape(name);
      return text.startsWith(escaped, after) && /^[ ,)]?$/.test(text.charAt(after + escaped.length));
    });
    const alias: string = builder.escape(found.name);
    const use: TableUse = {
      path: Buffer.from(hex, "hex").toString(),
      alias,
      reference: ({ name }) => `${alias}.${builder.escape(name)}`,
      metadata: found.hasMetadata ? found.metadata : undefined,
    };
    uses.set(found.name, use);
    return { use, start, end: after + alias.length };
  });

  for (const join of joinAttributes) {
    const relation: RelationMetadata | undefined = join.parentAlias && join.relation;
    const [from, to] = [uses.get(join.parentAlias), uses.get(join.alias.name)];
    if (!relation || !from || !to) continue;
    const owning = relation.isOwning ? relation : relation.inverseRelation!;
    const toParent = (child: TableUse, columns: ColumnMetadata[]): TableUse["via"] => ({
      from: child,
      own: referenced(columns),
      theirs: columns,
    });
    if (relation.isManyToMany) {
      const sides = [owning.joinColumns, owning.inverseJoinColumns];
      const [near, far] = relation.isOwning ? sides : sides.reverse();
      const junction = uses.get(join.junctionAlias)!;
      junction.via = { from, own: near, theirs: referenced(near) };
      to.via = toParent(junction, far);
    } else if (relation.isOwning) to.via = toParent(from, owning.joinColumns);
    else to.via = { from, own: owning.joinColumns, theirs: referenced(owning.joinColumns) };
  }
  return places;
}

function referenced(columns: ColumnMetadata[]): ColumnMetadata[] {
  return columns.map((column) => column.referencedColumn!);
}
