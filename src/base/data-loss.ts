import { VersioningError } from "./errors";

/** Something that a call would destroy or leave half done, and that history could not put right afterwards. */
export interface Loss {
  /** For an entity that is not versioned, its table. */
  entityType: string;
  /** The key of the affected row, as text. */
  entityId: string;
  /** The fields whose values would be lost. */
  fields: string[];
  /** A sentence for people. It holds no value but the key. */
  message: string;
}

/** How many losses a message spells out. */
const SPELLED_OUT = 3;

/** A call was refused because of its `losses`, and wrote nothing. */
export class DataLossError extends VersioningError {
  constructor(
    action: string,
    /** All that the call would have destroyed. */
    readonly losses: Loss[],
    remedy: string,
  ) {
    const listed = losses.slice(0, SPELLED_OUT).map(({ message }) => message);
    if (losses.length > SPELLED_OUT) listed.push(`The error's "losses" lists ${losses.length - SPELLED_OUT} more.`);
    super("DATA_LOSS", `Cannot ${action}: ${listed.join(" ")} ${remedy}.`);
  }
}
