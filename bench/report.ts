/** A table in Markdown, as docs/performance.md holds it. */
export function formatTable(head: string[], rows: string[][]): string {
  const widths = head.map((_, column) => Math.max(3, ...[head, ...rows].map((row) => row[column].length)));
  const line = (cells: string[]) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n");
}

export function printTable(title: string, head: string[], rows: string[][]): void {
  console.log(`\n${title}\n\n${formatTable(head, rows)}`);
}
