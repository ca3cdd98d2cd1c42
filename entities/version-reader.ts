/** Turns stored values into an entity's terms. It needs a DataSource's metadata, so each loaded version is given one. */
export interface VersionReader {
  toEntity(): unknown;
  changes(): unknown;
  /** `changes` as JSON holds them; `undefined` where they cannot be read. */
  changesAsJson?(): unknown;
}

const readers = new WeakMap<object, VersionReader>();

/** Readers are inherited, so the one set on `EntityVersion.prototype` serves versions that were never loaded. */
export function setReader(version: object, reader: VersionReader): void {
  readers.set(version, reader);
}

export function readerOf(version: object): VersionReader {
  return readers.get(version) ?? readerOf(Object.getPrototypeOf(version) as object);
}
