import { CallerParameter, type Parameter, Sql } from "../../base/sql/sql";
import { rowCount, type Statement } from "../../model/statement";

// TypeORM writes numbers into the text of a statement for SQLite. Each key would then make a new statement, which takes
// longer to compile, with its triggers and the plugin's reads, than to run.

const TOKEN = /'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]|--.*|\/\*[^]*?\*\/|[()]|\?\d*|-?[\w.]+/g;
const INTEGER = /^-?\d{1,15}$/;
/** Longer statements seldom come again, and might run out of parameters. */
const MOST_CHARACTERS = 4000;

/** Whether an integer is to be bound, by the text before it and by how many parentheses are open there. */
type Wanted = (before: string, depth: number) => boolean;

/** The same write, with the integers that it stores, and those that name its row, as parameters. */
export function withBoundIntegers(statement: Statement): Statement {
  const { kind, table, action, where, conflict } = statement;
  if (kind === "insert") {
    // The condition of a conflict must be spelled as that of its index.
    if (conflict || rowCount(statement) === 0) return statement;
    return { ...statement, action: bind(action, (before, depth) => depth === 1 && /(\(|, )$/.test(before.slice(-2))) };
  }
  // Other conditions may need their values to be matched with a partial index.
  const namesRow: Wanted = (before) =>
    table.primary.some(({ name }) => before.endsWith(`"${name}" = `) || before.endsWith(`"${name}" IN (`));
  return {
    ...statement,
    action: bind(action, (before, depth) => depth === 0 && before.endsWith('" = ')),
    where: where && bind(where, namesRow),
  };
}

function bind(piece: Sql, wanted: Wanted): Sql {
  const [text, values] = piece.render(false);
  if (text.length > MOST_CHARACTERS || !/[ (]-?\d/.test(text)) return piece;
  const parts: (string | Parameter)[] = [];
  let [done, depth, used] = [0, 0, 0];
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token === "(") depth++;
    else if (token === ")") depth--;
    else if (token === "?") {
      parts.push(text.slice(done, index), new CallerParameter(values[used++]));
      done = index + 1;
    } else if (token.startsWith("?")) return piece;
    else if (INTEGER.test(token) && wanted(text.slice(0, index), depth)) {
      // better-sqlite3 binds every number as a real. The plus takes away the cast's affinity, as a literal has none.
      parts.push(text.slice(done, index), "+CAST(", new CallerParameter(Number(token)), " AS INTEGER)");
      done = index + token.length;
    }
  }
  // A placeholder inside a string or a comment is for the driver to refuse.
  return used === values.length ? new Sql([...parts, text.slice(done)]) : piece;
}
