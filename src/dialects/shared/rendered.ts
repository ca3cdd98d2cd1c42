import { Sql } from "../../base/sql/sql";

/** SQL whose text has its placeholders already, and is the same string each time. Nothing can be added to it. */
export class Rendered extends Sql {
  constructor(
    text: string,
    private readonly values: unknown[],
  ) {
    super([text]);
  }

  override render(): [text: string, values: unknown[]] {
    return [this.text, this.values];
  }
}
