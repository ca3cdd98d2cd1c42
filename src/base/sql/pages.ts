/** How many rows are held in memory, or named in one statement, at a time. */
export const PAGE_SIZE = 500;

export function* pagesOf<T>(items: Iterable<T>, size = PAGE_SIZE): Generator<T[]> {
  let page: T[] = [];
  for (const item of items) {
    if (page.push(item) < size) continue;
    yield page;
    page = [];
  }
  if (page.length > 0) yield page;
}

/** Well below the smallest packet that a server accepts by default. */
const PAGE_CHARACTERS = 1_000_000;

/** Pages that are also limited by the size of their items, though each holds at least one. */
export function* pagesBySize<T>(items: Iterable<T>, sizeOf: (item: T) => number): Generator<T[]> {
  let page: T[] = [];
  let size = 0;
  for (const item of items) {
    const added = sizeOf(item);
    if (page.length === PAGE_SIZE || (page.length > 0 && size + added > PAGE_CHARACTERS)) {
      yield page;
      [page, size] = [[], 0];
    }
    page.push(item);
    size += added;
  }
  if (page.length > 0) yield page;
}
