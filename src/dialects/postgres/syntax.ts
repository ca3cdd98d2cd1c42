export function quote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

/** A string constant that reads the same under either setting of `standard_conforming_strings`. */
export function literal(text: string): string {
  return `${text.includes("\\") ? "E" : ""}'${text.replace(/['\\]/g, "$&$&")}'`;
}

// A function takes at most 100 arguments.
const PAIRS_PER_CALL = 50;

export function state(entries: readonly (readonly [string, string])[]): string {
  const calls: string[] = [];
  for (let start = 0; start < entries.length; start += PAIRS_PER_CALL) {
    const pairs = entries.slice(start, start + PAIRS_PER_CALL).map(([key, value]) => `${literal(key)}, ${value}`);
    calls.push(`jsonb_build_object(${pairs.join(", ")})`);
  }
  return `(${calls.join(" || ")})`;
}
