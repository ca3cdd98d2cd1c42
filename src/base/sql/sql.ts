/** A bound value. One instance used twice is one parameter where the database numbers them. */
export class Parameter {
  constructor(readonly value: unknown) {}
}

/** A value of the application's own statement. It reaches the database just as it would without the plugin. */
export class CallerParameter extends Parameter {}

/** A piece of SQL whose values stay apart from its text. */
export class Sql {
  constructor(readonly parts: readonly (string | Parameter | Sql)[]) {}

  /** `numbered` gives `$1, $2…`; otherwise placeholders are `?`. */
  render(numbered: boolean): [text: string, values: unknown[]] {
    const values: unknown[] = [];
    const numbers = new Map<Parameter, number>();
    let text = "";
    const visit = (part: string | Parameter | Sql): void => {
      if (typeof part === "string") text += part;
      else if (part instanceof Sql) part.parts.forEach(visit);
      else if (numbered) {
        if (!numbers.has(part)) {
          values.push(part.value);
          numbers.set(part, values.length);
        }
        text += `$${numbers.get(part)}`;
      } else {
        values.push(part.value);
        text += "?";
      }
    };
    visit(this);
    return [text, values];
  }

  /** Its parameters, once for each use, in the order of the text. */
  parameters(found: Parameter[] = []): Parameter[] {
    for (const part of this.parts) {
      if (part instanceof Parameter) found.push(part);
      else if (typeof part !== "string") part.parameters(found);
    }
    return found;
  }

  /** A copy with what `replace` gives for each parameter. */
  replacing(replace: (parameter: Parameter) => Parameter | Sql): Sql {
    return new Sql(
      this.parts.map((part) => {
        if (typeof part === "string") return part;
        return part instanceof Sql ? part.replacing(replace) : replace(part);
      }),
    );
  }

  /** The text of SQL that binds nothing. */
  get text(): string {
    const [first] = this.parts;
    return this.parts.length === 1 && typeof first === "string" ? first : this.render(false)[0];
  }
}

/** Splices in `Sql` and binds everything else. */
export function sql(texts: TemplateStringsArray, ...items: unknown[]): Sql {
  const parts: (string | Parameter | Sql)[] = [];
  texts.forEach((text, index) => {
    parts.push(text);
    const item = items[index];
    if (index < items.length) parts.push(item instanceof Sql ? item : new Parameter(item));
  });
  return new Sql(parts);
}

/** Text that is SQL already: keywords and escaped identifiers, never a user's value. */
export function raw(text: string): Sql {
  return new Sql([text]);
}

export function join(items: readonly Sql[], separator = ", "): Sql {
  const parts: (string | Sql)[] = [];
  for (const item of items) {
    if (parts.length > 0) parts.push(separator);
    parts.push(item);
  }
  return new Sql(parts);
}

export const NOTHING = raw("");
export const NO_ROWS = raw("1 = 0");
export const ALL_ROWS = raw("1 = 1");
