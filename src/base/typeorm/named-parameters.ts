import type { DataSource, ObjectLiteral } from "typeorm";
import { CallerParameter, type Parameter, raw, Sql } from "../sql/sql";

/** The prototypes of values that a DataSource's driver was seen to bind unchanged. Asking it each time is slow. */
const unconverted = new WeakMap<DataSource, WeakSet<object>>();

/** Binds a value as the driver binds a builder's parameter, which for some types is a conversion. */
export function bindAsDriver(dataSource: DataSource, value: unknown): Sql | Parameter {
  const kind: object = Object.getPrototypeOf(Object(value)) ?? Object.prototype;
  const known = unconverted.get(dataSource);
  if (value === null || known?.has(kind)) return new CallerParameter(value);
  const [text, values] = (dataSource.driver as any).escapeQueryWithParameters(":value", { value }, {});
  if (values.length === 0) return raw(text);
  if (values[0] === value) unconverted.set(dataSource, (known ?? new WeakSet()).add(kind));
  return new CallerParameter(values[0]);
}

/** Returns a function that turns a builder's SQL, with its `:name` parameters, into `Sql`. */
export function namedParameters(dataSource: DataSource, parameters: ObjectLiteral): (text: string) => Sql {
  const bound = new Map<string, Sql | Parameter>();
  return (text) => {
    const parts: (string | Sql | Parameter)[] = [];
    let done = 0;
    const named = /:(\.\.\.)?([A-Za-z0-9_.]+)/g;
    for (let match; (match = named.exec(text));) {
      const { 0: whole, 1: spread, 2: name, index } = match;
      if (!Object.hasOwn(parameters, name)) continue;
      parts.push(text.slice(done, index));
      done = index + whole.length;
      if (spread) {
        (parameters[name] as unknown[]).forEach((item, place) =>
          parts.push(place ? ", " : "", new CallerParameter(item)),
        );
      } else {
        const part = bound.get(name) ?? bindAsDriver(dataSource, parameters[name]);
        bound.set(name, part);
        parts.push(part);
      }
    }
    parts.push(text.slice(done));
    return new Sql(parts);
  };
}

let embedded = 0;

/** The text by which a query builder can hold `piece`, whose values it is given as parameters. */
export function embed(builder: { setParameter(name: string, value: unknown): unknown }, piece: Sql): string {
  const text = (part: string | Parameter | Sql): string => {
    if (typeof part === "string") return part;
    if (part instanceof Sql) return part.parts.map(text).join("");
    const name = `versioning_${embedded++}`;
    builder.setParameter(name, part.value);
    return `:${name}`;
  };
  return text(piece);
}
