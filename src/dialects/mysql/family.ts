import type { Codec, Present } from "../../model/codec";
import { asText } from "./syntax";

/** What sets a family of types apart from text. */
export interface Family extends Partial<Omit<Codec, "extract">> {
  /** SQL for the stored text. */
  read?: (state: string, key: string) => string;
  /** Turns that text back into the column's type. */
  typed?: (text: string) => string;
}

export const quoted = (text: string): string => `JSON_QUOTE(${asText(text)})`;
export const textOf = (value: Present): string => `${value as string}`;
