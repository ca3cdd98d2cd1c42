import type { Control } from "../../model/transaction-dialect";

/** The parts of a database's SQL in which a semicolon or a keyword means nothing. */
export interface Lexicon {
  comment: RegExp;
  string: RegExp;
  identifier: RegExp;
}

const QUERY_OR_WRITE = /^\s*(?:SELECT|INSERT|UPDATE|DELETE|WITH)\s/i;
const MAYBE_MORE = /;\s*(?:[/#-]|begin|start|commit|end|rollback|abort|savepoint|release|xa|lock|unlock|flush|call)/i;
/** The semicolons and the `END` of such a body belong to it. */
const HAS_BODY =
  /^(?:CREATE\b.*?\b(?:TRIGGER|PROCEDURE|FUNCTION|EVENT|PACKAGE)\b.*\bBEGIN|BEGIN NOT ATOMIC|IF|CASE|LOOP|WHILE|REPEAT|FOR)\b/i;

/**
 * Returns a function that cuts SQL into its statements, without comments and with empty strings. It gives none for
 * plain queries and writes, which is the fast case, and stops at a statement that has others inside it.
 */
export function statementSplitter({ comment, string, identifier }: Lexicon): (text: unknown) => string[] {
  const tokens = new RegExp(
    `(?<comment>${comment.source})|(?<string>${string.source})|${identifier.source}|(?<end>;|$)`,
    "gi",
  );
  return (text) => {
    // The drivers also take an object, which TypeORM passes on.
    if (typeof text !== "string") return [];
    if (QUERY_OR_WRITE.test(text) && !(text.includes(";") && MAYBE_MORE.test(text))) return [];
    const statements: string[] = [];
    let statement = "";
    let position = 0;
    for (const { 0: token, index, groups = {} } of text.matchAll(tokens)) {
      statement += text.slice(position, index);
      position = index + token.length;
      if (groups.end === undefined) {
        statement += groups.comment ? " " : groups.string ? "''" : token;
        continue;
      }
      statement = statement.replace(/\s+/g, " ").trim();
      if (statement) statements.push(statement);
      if (HAS_BODY.test(statement)) break;
      statement = "";
    }
    return statements;
  };
}

const CONTROLS: [Control["verb"], RegExp][] = [
  ["begin", /^(?:BEGIN(?! NOT ATOMIC)|START TRANSACTION|XA START|XA BEGIN)\b/i],
  ["commit", /^(?:COMMIT|END|XA COMMIT)\b/i],
  ["rollbackTo", /^ROLLBACK(?: WORK| TRANSACTION)? TO (?:SAVEPOINT )?(.+)/i],
  ["rollback", /^(?:ROLLBACK|ABORT|XA ROLLBACK)\b/i],
  ["savepoint", /^SAVEPOINT (.+)/i],
  ["release", /^RELEASE (?:SAVEPOINT )?(.+)/i],
  ["serializable", /^SET TRANSACTION ISOLATION LEVEL SERIALIZABLE\b/i],
];

/** The controls among statements that a `statementSplitter` gave. */
export function controlsAmong(statements: readonly string[]): Control[] {
  return statements.flatMap((statement) => {
    for (const [verb, pattern] of CONTROLS) {
      const match = pattern.exec(statement);
      if (match) return { verb, name: (match[1] ?? "").replace(/^["`[]|["`\]]$/g, "").toLowerCase() };
    }
    return [];
  });
}
