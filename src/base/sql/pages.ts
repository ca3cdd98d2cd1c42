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

/** How many characters of states are loaded at a time. Decoding and writing them takes several times as much memory. */
export const LOADED_CHARACTERS = 4_000_000;

/** Pages that are also limited by the size of their items, though each holds at least one. */
export function* pagesBySize<T>(
  items: Iterable<T>,
  sizeOf: (item: T, index: number) => number,
  { count = PAGE_SIZE, characters = PAGE_CHARACTERS } = {},
): Generator<T[]> {
  let page: T[] = [];
  let [size, index] = [0, 0];
  for (const item of items) {
    const added = sizeOf(item, index++);
    if (page.length === count || (page.length > 0 && size + added > characters)) {
      yield page;
      [page, size] = [[], 0];
    }
    page.push(item);
    size += added;
  }
  if (page.length > 0) yield page;
}

/** Splits the keys of rows or versions, given their sizes, so that each page can be loaded at once. */
export function pagesToLoad<T>(keys: readonly T[], sizes: readonly number[], count = Infinity): Generator<T[]> {
  return pagesBySize(keys, (_, index) => sizes[index] ?? 0, { count, characters: LOADED_CHARACTERS });
}
