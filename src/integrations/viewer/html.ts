import { escapeHtml } from "../../read/diff/escape-html";
import { escapeTerminal } from "../../read/diff/escape-terminal";

/** Markup that is safe to send. Anything else that goes into a template is escaped. */
export class Html {
  constructor(readonly markup: string) {}
}

export type Content = Html | string | number | false | null | undefined | readonly Content[];

export function html(parts: TemplateStringsArray, ...contents: Content[]): Html {
  const markup = parts.map((part, i) => part.replace(/\n\s+/g, "\n") + render(contents[i]));
  return new Html(markup.join(""));
}

/** The exact text as an attribute's value. Text for reading has its control characters spelt out instead. */
export function exact(text: string): Html {
  return new Html(escapeHtml(text));
}

function render(content: Content): string {
  if (content instanceof Html) return content.markup;
  if (content === false || content === null || content === undefined) return "";
  if (typeof content === "object") return content.map(render).join("");
  // A browser hides control characters, or lets them reorder the text around them.
  return escapeHtml(String(content).split(/\r?\n/).map(escapeTerminal).join("\n"));
}
