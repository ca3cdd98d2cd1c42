import type { DataSource, ObjectLiteral } from "typeorm";
import { CallerParameter, Sql } from "../../base/sql/sql";

// The drivers write values into the statement's text. There the connection's character set may lack a character, and
// all but recent releases of mysql2 escape with backslashes even under NO_BACKSLASH_ESCAPES.

/** Printable ASCII but for the backslash. Not the empty text, as `''` is NULL under MariaDB's EMPTY_STRING_IS_NULL. */
const UNESCAPED = /^[ -[\]-~]+$/;

/** A value that the drivers write as a constant which means the same in every character set and SQL mode. */
class ExactText {
  constructor(private readonly text: string) {}

  toSqlString(): string {
    const { text } = this;
    return UNESCAPED.test(text)
      ? `'${text.replaceAll("'", "''")}'`
      : `_utf8mb4 X'${Buffer.from(text).toString("hex")}'`;
  }

  /** For the log. */
  toJSON(): string {
    return this.text;
  }

  toString(): string {
    return this.text;
  }
}

function needsCare(value: unknown): value is string {
  return typeof value === "string" && (/['"]/.test(value) || !UNESCAPED.test(value));
}

/** A statement whose texts are exact. The application's own values are sent as they would be without the plugin. */
export class WithExactText extends Sql {
  constructor(private readonly statement: Sql) {
    super([statement]);
  }

  // In place: an `OwnRead` is known by its list of values.
  override render(): [text: string, values: unknown[]] {
    const [text, values] = this.statement.render(false);
    this.statement.parameters().forEach((parameter, index) => {
      const { value } = parameter;
      if (needsCare(value) && !(parameter instanceof CallerParameter)) values[index] = new ExactText(value);
    });
    return [text, values];
  }
}

/** Does the same for the parameters that the plugin gives to query builders, which it knows by their names. */
export function bindExactText({ driver }: DataSource): void {
  const escape = driver.escapeQueryWithParameters.bind(driver) as (...given: unknown[]) => [string, unknown[]];
  driver.escapeQueryWithParameters = (text: string, parameters?: ObjectLiteral, ...rest: unknown[]) => {
    if (!parameters || !text.includes(":versioning_")) return escape(text, parameters, ...rest);
    const entries = Object.entries<unknown>(parameters).map(([name, value]) => [
      name,
      name.startsWith("versioning_") && needsCare(value) ? new ExactText(value) : value,
    ]);
    return escape(text, Object.fromEntries(entries), ...rest);
  };
}
