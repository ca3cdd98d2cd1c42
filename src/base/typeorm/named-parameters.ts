import type { DataSource, ObjectLiteral } from "typeorm";
import { Parameter, raw, Sql } from "../sql/sql";

/** Binds a value as the driver binds a builder's parameter, which for some types is a conversion. */
export function bindAsDriver(dataSource: DataSource, value: unknown): Sql | Parameter {
  // Asking the driver takes long, so not for the types that it is known to leave alone.
  const asItIs = dataSource.options.type === "postgres" ? typeof value !== "function" : typeof value === "string";
  if (asItIs || value === null) return new Parameter(value);
  const [text, values] = (dataSource.driver as any).escapeQueryWithParameters(":value", { value }, {});
  return values.length > 0 ? new Parameter(values[0]) : raw(text);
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
        (parameters[name] as unknown[]).forEach((item, place) => parts.push(place ? ", " : "", new Parameter(item)));
      } else {
        let part = bound.get(name);
        if (!part) bound.set(name, (part = bindAsDriver(dataSource, parameters[name])));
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
