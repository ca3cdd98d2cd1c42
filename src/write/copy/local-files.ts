import { randomBytes } from "node:crypto";
import { constants, copyFile, realpath, rm } from "node:fs/promises";
import { basename, dirname, extname, isAbsolute, join, relative, resolve, sep } from "node:path";
import type { FileCopier } from "../../../decorators/cloneable";
import { VersioningError } from "../../base/errors";

const SUFFIX = /-copy-[\da-f]{12}$/;

/**
 * Copies files on the local disk. A field holds a path within `folder`, and its copy is put beside it:
 * `covers/a.png` becomes `covers/a-copy-1f0c9a2b77de.png`.
 */
export function localFiles(folder: string): FileCopier {
  if (typeof folder !== "string" || !folder) {
    throw new VersioningError("INVALID_ARGUMENT", "localFiles() needs the folder that holds the files.");
  }
  const root = resolve(folder);

  // Names come from rows, and so perhaps from the application's users.
  const within = async (path: string, name: string): Promise<string> => {
    const real = await realpath(path);
    const way = relative(await realpath(root), real);
    if (way.split(sep)[0] !== ".." && !isAbsolute(way)) return real;
    throw new VersioningError("INVALID_ARGUMENT", `The file "${name}" is outside ${root}, the folder of localFiles().`);
  };
  const placeOf = async (name: string): Promise<string> =>
    join(await within(dirname(resolve(root, name)), name), basename(name));

  return {
    async copy(name, { field }) {
      const extension = extname(name);
      const stem = name.slice(0, name.length - extension.length).replace(SUFFIX, "");
      const made = `${stem}-copy-${randomBytes(6).toString("hex")}${extension}`;
      try {
        await copyFile(await within(resolve(root, name), name), await placeOf(made), constants.COPYFILE_EXCL);
      } catch (cause) {
        if ((cause as { code?: string }).code !== "ENOENT") throw cause;
        const problem = `Cannot copy the file "${name}" of "${field}": it is not in ${root}.`;
        throw new VersioningError("MISSING_VALUE", `${problem} Put it back, or list the field in "except".`, { cause });
      }
      return made;
    },
    remove: async (name) => rm(await placeOf(name), { force: true }),
  };
}
