import { DataSource } from "typeorm";
import { checkUnsharedCopies } from "./released-copy";

/** The `version` of package.json. */
export const RELEASE = "0.1.0";

const FIRST_COPY = Symbol.for(`typeorm-versioned@${RELEASE}`);

/** What the entry points of a copy of this package export. Nest's is left out: each copy has its own Nest. */
export interface Copy {
  main: object;
  viewer: object;
}

// On TypeORM's class and not on the process: a copy is bound to the TypeORM that it loaded. Tests may mock that away.
const holder = (DataSource ?? {}) as { [FIRST_COPY]?: Copy };

/**
 * A workspace or a hot reload loads this package more than once. Later copies of a release export what the first one
 * does, so that there is one set of classes, of wrappers and of everything that a module keeps.
 */
export function registerCopy(own: Copy): Copy {
  if (holder[FIRST_COPY]) return holder[FIRST_COPY];
  if (DataSource) checkUnsharedCopies();
  holder[FIRST_COPY] = own;
  return own;
}

/** For modules that are loaded after the main entry point. */
export function firstCopy(): Copy {
  return holder[FIRST_COPY]!;
}
