import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { DataSource } from "typeorm";
import { type Finding, note, problem } from "./finding";

const DATA_SOURCE = /^(.*)[\\/]data-source[\\/]DataSource\.js$/;

/** Goes by the copies that the application's file has loaded. */
export function checkCopies(dataSource: object | undefined): Finding[] {
  const require = createRequire(__filename);
  const own = dirname(require.resolve("typeorm"));
  const others = Object.keys(require.cache).flatMap((file) => {
    const folder = DATA_SOURCE.exec(file)?.[1];
    return folder && folder !== own && require.cache[join(folder, "globals.js")] ? folder : [];
  });
  const isForeign = dataSource !== undefined && !(dataSource instanceof DataSource);
  if (others.length === 0 && !isForeign) return [];
  const copies = `typeorm-versioned loads TypeORM from ${own}, and the application from ${others.join(" and ") || "elsewhere"}`;
  const remedy = `Find the copies with "npm ls typeorm", keep one, and run the typeorm-versioned that the project has installed.`;
  return isForeign
    ? [problem(`${copies}. Writes through another copy cannot be recorded.`, remedy)]
    : [note(`${copies} too. A DataSource of that copy cannot keep history.`, remedy)];
}
